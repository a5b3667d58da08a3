"""What a fit's status says while its evaluation runs."""

from threading import Event, Semaphore

import pytest
from sqlalchemy.exc import OperationalError

from metahunt.method.evaluation import refitted
from metahunt_coordinator.fits import attempts, progress, requesting
from metahunt_coordinator.home import open_home
from tests.federation import start_hub
from tests.processes import wait_until

EVALUATED = {"method": "paper", "n_bases": 2, "evaluate": {"alpha": 0.3, "max_sites": 4}}


@pytest.fixture
def turns(monkeypatch):
    """Each site is left out only once the test has released a turn for it."""
    allowed = Semaphore(0)

    def held(*given):
        assert allowed.acquire(timeout=120)
        return refit(*given)

    refit = refitted.Refit.__call__
    monkeypatch.setattr(refitted.Refit, "__call__", held)
    monkeypatch.setattr(refitted, "SECONDS_FOR_A_PROCESS", float("inf"))
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_WRITES", 0)
    yield allowed
    allowed.release(100)


def wait_for_count(hub, fit, done):
    def is_reached():
        counts = hub.client.fit_status(fit.id).progress
        return counts and (counts.done, counts.total) == (done, 4)

    wait_until(is_reached, f"{done} sites are done")


def test_the_status_counts_the_sites_left_out_until_the_fit_has_finished(hub, turns):
    hub.populate(6)
    fit = hub.client.start_fit("recovery", **EVALUATED)
    assert fit.progress is None
    for done in range(4):
        wait_for_count(hub, fit, done)
        turns.release()
    finished = hub.client.wait(fit.id)
    assert (finished.progress, len(finished.evaluation.left_out)) == (None, 4)


def test_a_fit_goes_on_when_its_progress_cannot_be_written(hub, turns, monkeypatch):
    class Away:
        @staticmethod
        def find(*_):
            raise OperationalError(None, None, Exception("the disk is full"))

    monkeypatch.setattr(progress, "requesting", Away)
    hub.populate(6)
    turns.release(4)
    assert len(hub.client.fit("recovery", **EVALUATED).evaluation.left_out) == 4


def test_an_evaluation_that_was_handed_back_stops_at_its_next_site(tmp_path, turns, monkeypatch):
    ended, run = Event(), attempts.run
    monkeypatch.setattr(attempts, "run", lambda *given: (run(*given), ended.set()))
    with start_hub(tmp_path, stop_seconds=0) as hub:
        hub.populate(6)
        fit = hub.client.start_fit("recovery", **EVALUATED)
        turns.release()
        wait_for_count(hub, fit, 1)
    turns.release()
    assert ended.wait(60)
    with open_home(tmp_path) as coordinator, coordinator.db.reading() as session:
        status = requesting.describe(session, requesting.find(session, fit.id))
    assert (status.state, status.progress) == ("queued", None)
