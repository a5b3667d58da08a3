"""On SQLite, a thread of the server computes the fits, one at a time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

from sqlalchemy import select

from metahunt_coordinator.fits import attempts, requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.database import STORAGE_FAILURES, cause_of
from metahunt_coordinator.store.tables import Fit

log = logging.getLogger(__name__)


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
        thread.join(timeout=coordinator.settings.stop_seconds)
        with suppress(*STORAGE_FAILURES):
            if thread.is_alive() and (fit_id := _next_fit(coordinator)):
                attempts.hand_back(coordinator, fit_id)


def _work(coordinator: Coordinator, stop: Event) -> None:
    while True:
        coordinator.fit_requested.clear()
        if stop.is_set():
            return
        try:
            if fit_id := _next_fit(coordinator):
                attempts.run(coordinator, fit_id, stop)
            else:
                coordinator.fit_requested.wait()
        except STORAGE_FAILURES as failure:
            log.warning("Cannot look for fits: %s.", cause_of(failure))
            stop.wait(attempts.RETRY_SECONDS)


def _next_fit(coordinator: Coordinator) -> str | None:
    # There is one such thread, so a fit that it finds running was interrupted.
    waiting = select(Fit.id).where(Fit.state.in_(requesting.UNFINISHED)).order_by(Fit.number)
    with coordinator.db.reading() as session:
        return session.scalar(waiting.limit(1))
