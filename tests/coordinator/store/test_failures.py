"""A database that fails or vanishes, and servers that race."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psycopg
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from procrastinate.schema import SchemaManager
from sqlalchemy import make_url

from metahunt.errors import FitError
from metahunt_coordinator.fits import attempts
from metahunt_coordinator.home import open_home
from metahunt_coordinator.server import running
from metahunt_coordinator.settings import Settings
from tests.coordinator.relay import relaying
from tests.federation import TARGET, assert_problem, connect_hub, site_content, start_hub
from tests.processes import wait_until


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(attempts, "RETRY_SECONDS", 0.1)


@contextmanager
def refusing(hub, table, condition):
    """Make the database itself fail to write a row that meets the condition."""
    if hub.settings.database_url:
        hub.sql(f"ALTER TABLE {table} ADD CONSTRAINT broken CHECK (NOT ({condition})) NOT VALID")
        repairs = [f"ALTER TABLE {table} DROP CONSTRAINT broken"]
    else:
        for event in ("INSERT", "UPDATE"):
            hub.sql(
                f"CREATE TRIGGER broken_{event} BEFORE {event} ON {table} WHEN NEW.{condition} "
                "BEGIN SELECT RAISE(ABORT, 'broken'); END"
            )
        repairs = ["DROP TRIGGER broken_INSERT", "DROP TRIGGER broken_UPDATE"]
    yield
    for repair in repairs:
        hub.sql(repair)


def actions(hub):
    return [entry.action for entry in hub.client.audit_log()]


def test_a_failed_write_stores_neither_the_change_nor_its_log_entry(hub):
    (site,) = hub.populate(1)
    second, before = site.release(sequence=2), (hub.tables(), actions(hub))
    for table, condition in (("submissions", "sequence = 2"), ("audit_log", "position > 0")):
        with refusing(hub, table, condition):
            assert_problem(hub.upload(second), 503, "storage_unavailable", "Send it again")
        assert (hub.tables(), actions(hub)) == before
    assert hub.upload(second).status_code == 201
    assert actions(hub) == [*before[1], "release_accepted"]


def test_a_fit_that_cannot_be_stored_fails_with_that_cause(hub):
    hub.populate(5)
    with (
        refusing(hub, "fits", "state = 'finished'"),
        pytest.raises(FitError, match=r"3 times, last because the database failed .*broken"),
    ):
        hub.client.fit("recovery", method="paper", n_bases=2)
    assert hub.client.fit("recovery", method="paper", n_bases=2).state == "finished"


def test_a_fit_is_queued_with_its_job_or_not_at_all(tmp_path, postgres_url):
    with start_hub(tmp_path, database_url=postgres_url, with_worker=False) as hub:
        hub.populate(5)
        for table, condition in (("procrastinate_jobs", "id > 0"), ("fit_inputs", "fit > 0")):
            with refusing(hub, table, condition):
                assert hub.call("POST", "/v1/analyses/recovery/fits").status_code == 503
            assert hub.client.fits("recovery") == hub.sql("SELECT id FROM procrastinate_jobs") == []


@pytest.fixture
def relayed(tmp_path, postgres_url):
    """A coordinator and a worker whose connections to PostgreSQL pass a relay."""
    url = make_url(postgres_url)
    with relaying(url.host or "127.0.0.1", url.port or 5432) as relay:
        url = url.set(host="127.0.0.1", port=relay.port).update_query_dict({"sslmode": "disable"})
        settings = {"database_url": url.render_as_string(False), "dead_worker_seconds": 3}
        with start_hub(tmp_path, stop_seconds=1, **settings) as hub:
            yield hub, relay


def test_the_server_and_a_fit_outlast_a_lost_database(relayed, gate):
    hub, relay = relayed
    envelope = hub.populate(5)[0].release(sequence=2)
    fit = hub.client.start_fit("recovery", method="paper").id
    wait_until(lambda: hub.client.fit_status(fit).state == "running", "the fit runs")

    relay.is_down = True
    assert_problem(hub.upload(envelope), 503, "storage_unavailable", "cannot confirm")
    assert [hub.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    assert "metahunt_database_up 0" in hub.http.get("/metrics").text
    assert hub.call("GET", "/v1/sites").status_code == 503  # no cache may vouch for a token now
    gate.set()

    relay.is_down = False
    assert hub.http.get("/readyz").status_code == 200
    assert hub.upload(envelope).status_code == 201
    assert hub.client.wait(fit, timeout=120).state == "finished"
    assert hub.client.fit("recovery", method="paper", timeout=120).state == "finished"
    assert (actions(hub).count("release_accepted"), actions(hub).count("fit_finished")) == (6, 2)


def test_a_commit_whose_answer_is_lost_is_not_made_twice(relayed):
    hub, relay = relayed
    envelope = hub.populate(1)[0].release(sequence=2)
    relay.lose_answer_to = b"COMMIT\0"
    assert_problem(hub.upload(envelope), 503, "storage_unavailable", "cannot confirm")
    assert hub.client.submissions("recovery")[0].sequence == 2
    assert hub.upload(envelope).status_code == 201
    assert actions(hub).count("release_accepted") == 2


@pytest.fixture
def servers(tmp_path, postgres_url):
    """Two servers that share a database and a key, and nothing else."""
    with start_hub(tmp_path / "first", database_url=postgres_url) as first:
        settings = Settings(database_url=postgres_url, key_file=first.home / "coordinator.key")
        with (
            running(tmp_path / "second", 0, settings) as address,
            connect_hub(address.url, first.home) as second,
        ):
            yield first, second


def race(servers, send, requests):
    with ThreadPoolExecutor(len(requests)) as pool:
        return list(pool.map(send, servers * len(requests), requests))


def test_races_across_two_servers_have_one_winner_and_leave_an_unbroken_log(servers):
    first, second = servers
    signers = first.populate(6)
    for round_ in range(3):
        code = first.client.invite(f"new-{round_}").code
        keys = [Ed25519PrivateKey.generate() for _ in range(6)]
        answers = race(servers, lambda hub, key, code=code: hub.post_enrolment(code, key), keys)
        assert sorted(answer.status_code for answer in answers) == [201] + [401] * 5

        rivals = [signers[0].release(sequence=2 + round_, values=[n] * 8) for n in range(6)]
        answers = race(servers, type(first).upload, rivals)
        assert sorted(answer.status_code for answer in answers) == [201] + [409] * 5

    twice = [site.release(sequence=9) for site in signers for _ in servers]
    receipts = [
        answer.raise_for_status().content for answer in race(servers, type(first).upload, twice)
    ]
    assert receipts[::2] == receipts[1::2]
    assert actions(second).count("release_accepted") == 6 + 3 + 6  # reading it checks the chain


def test_each_server_sees_the_others_changes_at_once(servers):
    first, second = servers
    site = first.populate(5)[0]
    analyst = replace(second, token=first.client.issue_token("a", analyses=["recovery"]).token)

    def predict():
        return analyst.call("POST", "/v1/analyses/recovery/predictions", json={"targets": [TARGET]})

    for sequence in (2, 3):
        fit = first.client.fit("recovery", method="paper", n_bases=2).id
        assert (predict().json()["fit"], predict().json()["out_of_date"]) == (fit, False)
        first.upload(site.release(sequence=sequence, **site_content(sequence)))
        assert predict().json()["out_of_date"]
    first.client.remove_access("recovery", "a")
    assert predict().status_code == 403
    first.client.revoke_token("a")
    assert predict().status_code == 401


def test_servers_that_start_together_make_one_key(tmp_path, postgres_url):
    def start(_):
        with open_home(tmp_path, Settings(database_url=postgres_url)) as coordinator:
            return coordinator.fingerprint

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(start, range(3)))) == 1


def test_an_older_queue_is_migrated_with_the_tables(tmp_path, postgres_url):
    *older, _ = sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql"))[:-3]
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        for script in older:
            connection.execute(script.read_text())
        connection.execute(f"COMMENT ON TABLE procrastinate_jobs IS '{older[-1].name}'")
    with start_hub(tmp_path, database_url=postgres_url) as hub:
        hub.populate(5)
        assert hub.client.fit("recovery", method="paper", timeout=120).state == "finished"
