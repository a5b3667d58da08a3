"""A home answers as its server does, with no socket, no token and no change to it."""

import socket
from contextlib import closing

import pytest

from metahunt.errors import ConflictError, InputError
from metahunt_cli.options import Reading
from metahunt_coordinator.home import DATABASE_FILE, TOKEN_FILE, open_home
from metahunt_coordinator.local import open_client
from metahunt_coordinator.membership.tokens import write_admin_token
from metahunt_coordinator.store.database import Database
from metahunt_coordinator.store.engines import sqlite_url
from tests.federation import TARGET, start_hub


def answers(client):
    return [
        client.analyses(),
        client.status("recovery"),
        client.participants("recovery"),
        client.fits("recovery"),
        client.grid("recovery").to_dict(),
        client.summary("recovery"),
        client.predict("recovery", TARGET, 0.2, "mean"),
        client.audit_log(),
    ]


def contents(home):
    return {file.name: file.read_bytes() for file in home.iterdir()}


@pytest.mark.slow
def test_a_home_answers_as_its_server_does_and_stays_as_it_was(tmp_path, monkeypatch):
    with start_hub(home := tmp_path / "home") as hub:
        hub.populate(6)
        hub.client.fit("recovery")
        served, beside = answers(hub.client), open_client(home)
        assert answers(beside) == served
        with pytest.raises(ConflictError, match="only read"):
            beside.configure("recovery", closed=True)
        hub.client.configure("recovery", closed=True)  # no lock was left behind
        assert beside.status("recovery") == hub.client.status("recovery") != served[1]
    with open_home(home) as coordinator:
        write_admin_token(coordinator, replace=True)
    (home / TOKEN_FILE).unlink()
    before = contents(home)

    monkeypatch.setenv("METAHUNT_URL", hub.url)
    monkeypatch.setenv("METAHUNT_DATABASE_URL", "not even a URL")
    monkeypatch.setattr(socket.socket, "connect", None)
    with Reading(url=hub.url, token="stale", home=home).open() as client:
        assert client.summary("recovery") == served[5]
        client.export("recovery", tmp_path / "bundle.zip")
        with pytest.raises(ConflictError, match="only read"):
            client.fit("recovery")
    assert contents(home) == before


def test_a_wrong_folder_is_left_alone_and_the_right_one_is_named(tmp_path):
    with pytest.raises(InputError, match="not a coordinator's home"):
        open_client(tmp_path / "absent")
    assert not list(tmp_path.iterdir())
    (home := tmp_path / "rehearsal/coordinator").mkdir(parents=True)
    (home / DATABASE_FILE).write_text("no database, though long enough to have a header. " * 9)
    with pytest.raises(InputError) as refused:
        open_client(tmp_path)
    assert f"such as {home}." in str(refused.value)
    with pytest.raises(InputError, match="Cannot use"):
        open_client(home)
    with pytest.raises(InputError, match="Both --home and --url"):
        Reading(url="http://127.0.0.1:1", home=home).open()


def test_an_older_home_is_not_migrated(tmp_path):
    with closing(Database(sqlite_url(tmp_path / DATABASE_FILE))) as db:
        db.migrate("+1")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="metahunt coordinator migrate"):
        open_client(tmp_path)
    assert contents(tmp_path) == before
