"""Real processes that are killed, stopped or out of disk, in the middle of their work."""

import json
import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import pytest

from metahunt.errors import FitError
from metahunt.protocol.envelope import payload_digest
from metahunt_coordinator.fits.attempts import MOST_ATTEMPTS
from metahunt_coordinator.settings import Settings
from tests.federation import analysis, connect_hub, run_sql, start_hub, working
from tests.processes import (
    WarmPython,
    background,
    coordinator_process,
    environment,
    free_port,
    wait_until,
)

# The command, with a fit that never ends, so that a signal always finds it under way.
STUCK = [
    WarmPython(),
    "-c",
    "import time; from metahunt_coordinator.fits import computing;"
    "from metahunt_cli.main import main; computing.compute = lambda *_: time.sleep(600); main()",
]


def wait_for_state(hub, fit, state):
    wait_until(lambda: hub.client.fit_status(fit).state == state, f"the fit is {state}")


def fit_history(hub):
    entries = hub.client.audit_log()
    return [entry.action.removeprefix("fit_") for entry in entries if "fit_" in entry.action]


def test_a_server_killed_during_uploads_keeps_all_that_it_acknowledged(tmp_path, database_url):
    home, receipts = tmp_path / "home", {}
    with (
        coordinator_process(home, free_port(), database_url=database_url) as (url, process),
        connect_hub(url, home) as hub,
    ):
        hub.client.publish(analysis())
        envelopes = [hub.enrol(f"site-{number}").release() for number in range(30)]

        def upload(envelope):
            with suppress(httpx.TransportError):
                receipts[envelope] = hub.upload(envelope).raise_for_status().content
            if len(receipts) >= 8:
                process.kill()

        with ThreadPoolExecutor(8) as pool:
            list(pool.map(upload, envelopes))
    assert 8 <= len(receipts) < len(envelopes)

    with start_hub(home, database_url=database_url, with_worker=False) as hub:
        kept = {row.release_digest for row in hub.client.submissions("recovery")}
        assert kept >= set(map(payload_digest, receipts))
        again = {
            envelope: hub.upload(envelope).raise_for_status().content for envelope in envelopes
        }
        assert again.items() >= receipts.items()
        assert [entry.action for entry in hub.client.audit_log()].count("release_accepted") == 30


def test_on_sqlite_an_interrupted_fit_resumes_and_a_stop_finishes_its_requests(tmp_path):
    home, port = tmp_path / "home", free_port()
    with (
        coordinator_process(home, port, program=STUCK) as (url, _),
        connect_hub(url, home) as hub,
    ):
        envelope = hub.populate(5)[0].release(sequence=2)
        wait_for_state(hub, fit := hub.client.start_fit("recovery", method="paper").id, "running")

    with (
        coordinator_process(home, port, program=STUCK, stop_seconds=3) as (url, process),
        connect_hub(url, home) as hub,
        socket.create_connection(("127.0.0.1", port), 60) as slow,
    ):
        wait_until(lambda: fit_history(hub).count("started") == 2, "the fit has resumed")
        head = f"POST /v1/analyses/recovery/submissions HTTP/1.1\r\nContent-Length: {len(envelope)}"
        slow.sendall(f"{head}\r\nHost: hub\r\nExpect: 100-continue\r\n\r\n".encode())
        assert b"100 Continue" in slow.recv(100)
        process.terminate()
        wait_until(lambda: not is_listening(port), "it takes no new connection")
        slow.sendall(envelope)
        assert slow.recv(100).startswith(b"HTTP/1.1 201")
        assert process.wait(60) == 0
    assert (
        json.loads(home.with_suffix(".log").read_text().splitlines()[-1])["message"] == "Stopped."
    )

    with start_hub(home) as hub:
        assert hub.client.wait(fit, timeout=120).state == "finished"
        assert fit_history(hub) == [
            "requested",
            "started",
            "started",
            "postponed",
            "started",
            "finished",
        ]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_fit_of_a_stopped_or_killed_worker_goes_to_another(tmp_path, postgres_url):
    settings = {"database_url": postgres_url, "dead_worker_seconds": 3, "stop_seconds": 0.1}
    command = [*STUCK, "coordinator", "worker", "--home", tmp_path]
    with start_hub(tmp_path, with_worker=False, **settings) as hub, ExitStack() as stack:

        def stuck_worker():
            log = tmp_path / "worker.log"
            process = stack.enter_context(background(command, log, env=environment(**settings)))
            wait_for_state(hub, fit, "running")
            return process

        hub.populate(5)
        fit = hub.client.start_fit("recovery", method="paper").id
        (stopped := stuck_worker()).terminate()
        assert (stopped.wait(60), hub.client.fit_status(fit).state) == (0, "queued")
        stuck_worker().kill()
        with working(tmp_path, hub.settings):
            assert hub.client.wait(fit, timeout=120).state == "finished"
        history = fit_history(hub)
    assert history[:5] == ["requested", "started", "postponed", "started", "started"]
    assert history.count("finished") == 1


def test_a_fit_that_keeps_killing_its_process_fails_with_that_cause(tmp_path, database_url):
    with start_hub(tmp_path, database_url=database_url) as hub:
        hub.populate(5)
        fit = hub.client.fit("recovery", method="paper").id
    settings = Settings(database_url=database_url)
    run_sql(tmp_path, settings, f"UPDATE fits SET state = 'running', attempts = {MOST_ATTEMPTS}")
    if database_url:  # as a dead worker leaves its job
        job = f"'default', 'fit', 'doing', '{json.dumps({'fit_id': fit})}'"
        columns = "queue_name, task_name, status, args"
        run_sql(tmp_path, settings, f"INSERT INTO procrastinate_jobs ({columns}) VALUES ({job})")
    with (
        start_hub(tmp_path, database_url=database_url) as hub,
        pytest.raises(FitError, match="3 times, last because its process ended"),
    ):
        hub.client.wait(fit, timeout=120)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux limits another process")
def test_a_full_disk_refuses_the_upload_and_loses_nothing(tmp_path):
    home = tmp_path / "home"
    with coordinator_process(home, free_port()) as (url, process), connect_hub(url, home) as hub:
        envelope = hub.populate(2)[0].release(sequence=2)
        usual = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        assert hub.upload(envelope).json()["code"] == "storage_unavailable"
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, usual)
        assert [row.sequence for row in hub.client.submissions("recovery")] == [1, 1]
        assert hub.upload(envelope).status_code == 201
        assert [entry.action for entry in hub.client.audit_log()].count("release_accepted") == 3
