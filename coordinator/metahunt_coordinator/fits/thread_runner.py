"""On SQLite, threads of the server compute the fits.

They take turns, since each may need much memory. Only a long fit lets others start beside it.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event, Thread

from sqlalchemy import select

from metahunt_coordinator.fits import attempts, requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.database import STORAGE_FAILURES, cause_of
from metahunt_coordinator.store.tables import Fit

LONG_SECONDS, MOST_AT_ONCE = 5.0, 4
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Running:
    analysis: str
    long_from: float
    ended: Event


@contextmanager
def working(coordinator: Coordinator) -> Iterator[None]:
    """Compute fits in the background. One that is cut off starts again at the next start."""
    stop = Event()
    thread = Thread(target=_work, args=(coordinator, stop), name="fits", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        coordinator.fit_requested.set()
        thread.join()


def _work(coordinator: Coordinator, stop: Event) -> None:
    running, wake = dict[str, _Running](), coordinator.fit_requested
    while True:
        wake.clear()
        if stop.is_set():
            break
        running = {fit_id: own for fit_id, own in running.items() if not own.ended.is_set()}
        turn = max((own.long_from - time.monotonic() for own in running.values()), default=0)
        try:
            if turn <= 0 and (fit := _next_fit(coordinator, running)):
                running[fit.id] = _start(coordinator, fit, stop)
            else:
                wake.wait(turn if turn > 0 else None)
        except STORAGE_FAILURES as failure:
            log.warning("Cannot look for fits: %s.", cause_of(failure))
            stop.wait(attempts.RETRY_SECONDS)
    deadline = time.monotonic() + coordinator.settings.stop_seconds
    for fit_id, own in running.items():
        if not own.ended.wait(deadline - time.monotonic()):
            attempts.hand_back(coordinator, fit_id)


def _next_fit(coordinator: Coordinator, running: dict[str, _Running]) -> Fit | None:
    # There is one such server, so a fit that is marked as running, and is not, was interrupted.
    waiting = select(Fit).where(Fit.state.in_(requesting.UNFINISHED), Fit.id.not_in(running))
    if len(running) >= MOST_AT_ONCE:
        return None
    if running:  # an interrupted fit may have used up the memory, and a refit would soon be stale
        is_stale = Fit.automatic & Fit.analysis.in_({own.analysis for own in running.values()})
        waiting = waiting.where(Fit.attempts == 0, ~is_stale)
    with coordinator.db.reading() as session:
        return session.scalar(waiting.order_by(Fit.number).limit(1))


def _start(coordinator: Coordinator, fit: Fit, stop: Event) -> _Running:
    started = _Running(fit.analysis, time.monotonic() + LONG_SECONDS, Event())

    def run() -> None:
        try:
            attempts.run(coordinator, fit.id, stop)
        finally:
            started.ended.set()
            coordinator.fit_requested.set()

    Thread(target=run, name="fit", daemon=True).start()
    return started
