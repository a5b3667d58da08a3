"""A running fit keeps its progress in its row, where it also learns that it was cancelled."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from threading import Event

from metahunt.support.arrays import Indices
from metahunt_coordinator.fits import requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.database import STORAGE_FAILURES

SECONDS_BETWEEN_WRITES = 1.0


class UnwantedError(Exception):
    """The fit was cancelled or ended elsewhere, or this worker has handed it back."""


@dataclass
class Watch:
    coordinator: Coordinator
    fit_id: str
    stop: Event
    counts: tuple[int, int] | tuple[None, None] = (None, None)
    due: float = 0.0

    def check_in(self) -> None:
        if time.monotonic() < self.due:
            return
        # A count is not worth losing the work for.
        with suppress(*STORAGE_FAILURES), self.coordinator.db.writing() as session:
            fit = requesting.find(session, self.fit_id)
            if fit.state == "running":
                fit.sites_evaluated, fit.sites_to_evaluate = self.counts
            elif self.stop.is_set() or fit.state not in requesting.UNFINISHED:
                raise UnwantedError
        self.due = time.monotonic() + SECONDS_BETWEEN_WRITES

    def recorded(self, sites: Indices) -> Iterator[int]:
        """Yield the sites to leave out, and note from time to time how many are done."""
        self.due = 0
        for done, site in enumerate(sites):
            self.counts = done, len(sites)
            self.check_in()
            yield site
