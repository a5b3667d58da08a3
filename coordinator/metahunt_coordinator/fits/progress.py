"""A running evaluation's progress, kept in the fit's row so that any server can report it."""

import time
from collections.abc import Iterator
from contextlib import suppress
from threading import Event

from metahunt.support.arrays import Indices
from metahunt_coordinator.fits import requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.database import STORAGE_FAILURES

SECONDS_BETWEEN_WRITES = 1.0


class UnwantedError(Exception):
    """Another worker has ended the fit, or this one is stopping and has handed it back."""


def recorded(coordinator: Coordinator, fit_id: str, stop: Event, sites: Indices) -> Iterator[int]:
    """Yield the sites to leave out, and note from time to time how many are done."""
    due = 0.0
    for done, site in enumerate(sites):
        if time.monotonic() >= due:
            # A count is not worth losing the work for.
            with suppress(*STORAGE_FAILURES), coordinator.db.writing() as session:
                fit = requesting.find(session, fit_id)
                if fit.state == "running":
                    fit.sites_evaluated, fit.sites_to_evaluate = done, len(sites)
                elif stop.is_set() or fit.state not in requesting.UNFINISHED:
                    raise UnwantedError
            due = time.monotonic() + SECONDS_BETWEEN_WRITES
        yield site
