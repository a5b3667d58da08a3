"""Predictions for targets, from a stored fit."""

from functools import lru_cache

import pandas as pd
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from metahunt import queries
from metahunt.errors import ConflictError, NotFoundError, TooLargeError
from metahunt.method.model import Model
from metahunt.method.storage import load_model
from metahunt.protocol.api import PredictionRequest, Predictions
from metahunt.protocol.covariates import check_covariates
from metahunt.protocol.manifest import Manifest
from metahunt.text import counted, label_key
from metahunt_coordinator import analyses, fits
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import Fit, FitInput, Submission

MOST_VALUES = 1_000_000


def predict(coordinator: Coordinator, name: str, request: PredictionRequest) -> Predictions:
    manifest = analyses.manifest_of(coordinator, name)
    targets = _targets(manifest, request)
    with coordinator.db.reading() as session:
        fit = _finished_fit(session, name, request.fit)
        warnings = _out_of_date(session, fit)
        names = (
            [row.site for row in session.scalars(fits.inputs(fit))] if request.contributions else []
        )
        is_mean = request.functional and getattr(request.functional, "at", None) is None
        unweighted = is_mean and request.target_weights is None and manifest.grid.drawn
        if unweighted and not fit.options["grid_weights"]:
            warnings.append(
                "This is a mean over a drawn grid, which describes no real population. Give "
                "target_weights, or --population on the command line."
            )
    predictions = queries.predictions(
        _model(coordinator, fit.id), targets, request, manifest.grid.points, names
    )
    for prediction in predictions:
        prediction.warnings += warnings
    return Predictions(fit=fit.id, predictions=predictions)


def _targets(manifest: Manifest, request: PredictionRequest) -> pd.DataFrame:
    if request.functional is None and len(request.targets) * len(manifest.grid) > MOST_VALUES:
        raise TooLargeError(
            f"On this grid a request can hold {MOST_VALUES // len(manifest.grid)} targets, and "
            f'this one has {len(request.targets)}. Send fewer at a time, or ask for the "mean".'
        )
    # Targets are not asked for their size, but it is natural to send a site's whole description.
    sizes = {label_key(name) for name, spec in manifest.covariates.items() if spec.row_count}
    return pd.DataFrame(
        check_covariates(
            {name: value for name, value in target.items() if label_key(name) not in sizes},
            manifest.target_covariates,
            f"targets[{index}]",
        )
        for index, target in enumerate(request.targets)
    )


def _finished_fit(session: Session, name: str, fit_id: str | None) -> Fit:
    fit = analyses.latest_fit(session, name) if fit_id is None else fits.find(session, fit_id)
    if fit is None:
        raise ConflictError(
            f'"{name}" has no finished fit. Run `metahunt analysis fit {name}` first.',
            code="no_fit",
        )
    if fit.analysis != name:
        raise NotFoundError(f'Fit {fit.id} belongs to "{fit.analysis}". Name a fit of "{name}".')
    if fit.state != "finished":
        raise ConflictError(
            f"Fit {fit.id} has the state {fit.state}. Name one that has finished.", code="no_fit"
        )
    return fit


def _out_of_date(session: Session, fit: Fit) -> list[str]:
    used = select(FitInput.submission).where(FitInput.fit == fit.number)
    newer = analyses.current_submissions(fit.analysis).where(Submission.id.not_in(used))
    count = session.scalars(newer.with_only_columns(func.count())).one()
    if not count:
        return []
    return [f"This fit is out of date: it lacks {counted(count, 'newer submission')}. Fit again."]


@lru_cache(maxsize=4)  # a finished fit never changes
def _model(coordinator: Coordinator, fit_id: str) -> Model:
    with coordinator.db.reading() as session:
        stored = fits.find(session, fit_id).model
    assert stored is not None, "a fit finishes and stores its model in one transaction"
    return load_model(stored)
