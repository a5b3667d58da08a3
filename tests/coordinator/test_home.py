import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from metahunt.errors import ConflictError, FitError, InputError
from metahunt.protocol.keys import create_key
from metahunt_coordinator.home import open_home
from metahunt_coordinator.store.tables import Row
from metahunt_coordinator.worker import MOST_ATTEMPTS
from tests.federation import TARGET, start_hub
from tests.processes import wait_until


def execute(home, statement):
    with closing(sqlite3.connect(home / "coordinator.sqlite", isolation_level=None)) as db:
        db.execute(statement)


def test_the_migrations_build_the_tables_that_the_code_expects(tmp_path):
    with open_home(tmp_path) as coordinator, coordinator.db.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Row.metadata) == []


def test_the_home_and_its_secrets_are_private(hub):
    paths = [hub.home, hub.home / "admin.token", hub.home / "coordinator.key"]
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o700, 0o600, 0o600]


@pytest.mark.parametrize(("attempts", "state"), [(1, "finished"), (MOST_ATTEMPTS, "failed")])
def test_an_interrupted_fit_starts_again_but_not_for_ever(tmp_path, attempts, state):
    with start_hub(tmp_path) as hub:
        hub.populate(6)
        fit = hub.client.fit("recovery").id
        expected = hub.client.predict("recovery", TARGET)
    execute(tmp_path, f"UPDATE fits SET state = 'running', model = NULL, attempts = {attempts}")
    with start_hub(tmp_path) as hub:
        wait_until(lambda: hub.client.fit_status(fit).state == state, f"the fit has {state}")
        if state == "finished":
            assert hub.client.predict("recovery", TARGET) == expected
        else:
            assert "interrupted 3 times" in hub.client.fit_status(fit).error


def test_a_fit_over_a_tampered_database_fails_and_the_worker_goes_on(hub):
    signers = hub.populate(5)
    execute(hub.home, "UPDATE submissions SET envelope = receipt WHERE site = 'site-00'")
    with pytest.raises(FitError, match="signature does not match"):
        hub.client.fit("recovery")
    hub.upload(signers[0].release(sequence=2))
    assert hub.client.fit("recovery").state == "finished"


def test_a_newer_database_is_refused_untouched(tmp_path):
    with open_home(tmp_path):
        execute(tmp_path, "UPDATE alembic_version SET version_num = '999'")
    before = (tmp_path / "coordinator.sqlite").read_bytes()
    with pytest.raises(InputError, match="format 999"), open_home(tmp_path):
        pass
    assert (tmp_path / "coordinator.sqlite").read_bytes() == before


@pytest.mark.parametrize("mishap", [create_key, lambda path: path.unlink()])
def test_a_lost_or_swapped_key_stops_the_start(tmp_path, mishap):
    with open_home(tmp_path):
        mishap(tmp_path / "coordinator.key")
    with pytest.raises(InputError, match="Restore it"), open_home(tmp_path):
        pass


def test_a_home_and_a_port_serve_one_coordinator_each(hub, tmp_path):
    with pytest.raises(ConflictError, match="Another coordinator"), start_hub(hub.home):
        pass
    port = int(hub.url.rpartition(":")[2])
    with pytest.raises(InputError, match="another --port"), start_hub(tmp_path / "second", port):
        pass
