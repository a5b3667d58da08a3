"""Prometheus metrics. They hold counts only, and no name of a site, person or analysis."""

from collections.abc import Iterator
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import ColumnElement, func, select

from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store import log
from metahunt_coordinator.store.database import STORAGE_FAILURES
from metahunt_coordinator.store.tables import Fit, Publication, Site, Standing, Submission, now


class Metrics:
    def __init__(self, coordinator: Coordinator) -> None:
        self.registry = CollectorRegistry()
        self.requests = Counter(
            "metahunt_requests",
            "Requests that this process answered.",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "metahunt_request_seconds", "Time to answer.", ["route"], registry=self.registry
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(_Stored(coordinator))


class _Stored(Collector):
    """What the database holds, which is the same from every server."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            key = ("metrics", self._coordinator.db.version())
            gauges, waiting_since = self._coordinator.answers.get(key, self._read)
        except STORAGE_FAILURES:
            gauges, waiting_since = [], None
        yield GaugeMetricFamily("metahunt_database_up", "1 if it answers.", int(bool(gauges)))
        yield from gauges
        yield GaugeMetricFamily(
            "metahunt_fit_wait_seconds",
            "The age of the oldest queued fit. It grows when no worker runs.",
            (now() - waiting_since).total_seconds() if waiting_since else 0,
        )

    def _read(self) -> tuple[list[GaugeMetricFamily], datetime | None]:
        current = Submission.standing == Standing.CURRENT
        with self._coordinator.db.reading() as session:

            def count(table: type, *conditions: ColumnElement[bool]) -> int:
                return session.scalars(
                    select(func.count()).select_from(table).where(*conditions)
                ).one()

            totals = {
                "sites": ("Enrolled and not revoked.", count(Site, Site.revoked_at.is_(None))),
                "analyses": ("Published.", count(Publication)),
                "submissions": ("Current.", count(Submission, current)),
                "audit_entries": ("In the log.", log.last(session)[0]),
            }
            gauges = [GaugeMetricFamily(f"metahunt_{name}", *own) for name, own in totals.items()]
            gauges.append(fits := GaugeMetricFamily("metahunt_fits", "By state.", labels=["state"]))
            for state in ("queued", "running", "finished", "failed"):
                fits.add_metric([state], count(Fit, Fit.state == state))
            oldest = select(func.min(Fit.requested_at)).where(Fit.state == "queued")
            return gauges, session.scalar(oldest)
