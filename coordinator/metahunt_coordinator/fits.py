"""Requesting fits, and reporting on them. `worker` computes them."""

import secrets

import numpy as np
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from metahunt.arrays import distribution
from metahunt.errors import ConflictError, NotFoundError
from metahunt.method.functionals import summary
from metahunt.method.intervals import check_interval, population
from metahunt.protocol.api import FEWEST_SUBMISSIONS, FitOptions, FitStatus, FitSummary
from metahunt.protocol.grid import Grid
from metahunt.queries import resolve, site_indices
from metahunt.text import counted
from metahunt_coordinator import analyses
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import Fit, FitInput, Submission, now
from metahunt_coordinator.tokens import Caller


def request(coordinator: Coordinator, name: str, options: FitOptions, by: Caller) -> FitStatus:
    """Queue a fit of the submissions that are current now, whatever arrives while it waits."""
    _check(options, analyses.manifest_of(coordinator, name).grid)
    with coordinator.db.writing() as session:
        current = session.scalars(analyses.current_submissions(name)).all()
        if len(current) < FEWEST_SUBMISSIONS:
            raise ConflictError(
                f'"{name}" has {counted(len(current), "submission")}, and a fit needs at least '
                f"{FEWEST_SUBMISSIONS} sites. Wait until more have submitted.",
                code="too_few_sites",
            )
        site_indices(options, [row.site for row in current])
        fit = Fit(
            id=secrets.token_hex(8),
            analysis=name,
            state="queued",
            attempts=0,
            requested_by=by.name,
            requested_at=now(),
            summary={},
            options=options.model_dump(),
        )
        session.add(fit)
        session.flush()
        session.add_all(FitInput(fit=fit.number, submission=row.id) for row in current)
        queued = _describe(session, fit)
    coordinator.fit_requested.set()
    return queued


def status(coordinator: Coordinator, fit_id: str) -> FitStatus:
    with coordinator.db.reading() as session:
        return _describe(session, find(session, fit_id))


def find(session: Session, fit_id: str) -> Fit:
    fit = session.scalar(select(Fit).where(Fit.id == fit_id))
    if fit is None:
        raise NotFoundError(f'There is no fit "{fit_id}". Check the id that the request returned.')
    return fit


def inputs(fit: Fit) -> Select[Submission]:
    """The fit's submissions, by site name, so that the order of arrival changes no result."""
    return (
        select(Submission)
        .join(FitInput)
        .where(FitInput.fit == fit.number)
        .order_by(Submission.site)
    )


def _check(options: FitOptions, grid: Grid) -> None:
    """Refuse now what would otherwise fail only after the wait."""
    given = options.grid_weights if options.grid_weights is not None else grid.weights
    weights = distribution(
        np.ones(len(grid)) if given is None else given, "grid_weights", len(grid)
    )
    if query := options.evaluate:
        check_interval(options, query, query.functional)
        summary(resolve(query.functional, grid.points), population(weights, query.target_weights))


def _describe(session: Session, fit: Fit) -> FitStatus:
    columns = FitStatus.model_fields.keys() - FitSummary.model_fields.keys() - {"sites"}
    fields = {name: getattr(fit, name) for name in columns} | fit.summary
    return FitStatus(**fields, sites=[row.site for row in session.scalars(inputs(fit))])
