"""Predictions for targets, from a stored fit. Nothing here ever fits."""

from collections.abc import Mapping, Sequence
from typing import Any

from metahunt import queries
from metahunt.errors import TooLargeError
from metahunt.protocol.api import PredictionRequest, Predictions
from metahunt.protocol.covariates import check_covariates
from metahunt.protocol.manifest import Manifest
from metahunt.text import label_key
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store.memo import before_slow_work

MOST_VALUES = 1_000_000


def predict(
    coordinator: Coordinator,
    name: str,
    request: PredictionRequest,
    by: Caller,
    version: str | None = None,
) -> Predictions:
    """`version` is the database's, if it has just been read."""
    fit, manifest = coordinator.answers.get(
        ("fit", name, request.fit, by, version or coordinator.db.version()),
        lambda: finished.describe(coordinator, name, request.fit, by),
    )
    _check_size(manifest, request, len(fit.sites))
    targets = checked_targets(manifest, request.targets)
    model = finished.model_of(coordinator, fit.id)
    calibration = coordinator.calibrations.get(
        (fit.id, request.model_dump_json(exclude={"targets"})),
        lambda: queries.calibrated(model, request, manifest.grid.points),
    )
    is_one_number = request.functional and not request.contributions
    if request.adapt or not (is_one_number and model.options.conformal in ("cross", "split")):
        before_slow_work()
    names = fit.sites if request.contributions else []
    predictions = queries.predictions(model, targets, calibration, names)

    warnings = list(fit.out_of_date)
    is_mean = request.functional and getattr(request.functional, "at", None) is None
    unweighted = is_mean and request.target_weights is None and manifest.grid.drawn
    if unweighted and not fit.options["grid_weights"]:
        warnings.append(
            "This is a mean over a drawn grid, which describes no real population. Give "
            "target_weights, or --population on the command line."
        )
    for prediction in predictions:
        prediction.warnings += warnings
    return Predictions(fit=fit.id, predictions=predictions, out_of_date=bool(fit.out_of_date))


def _check_size(manifest: Manifest, request: PredictionRequest, n_sites: int) -> None:
    each = len(manifest.grid) if request.functional is None else 1
    each += n_sites if request.contributions else 0
    if len(request.targets) * each > MOST_VALUES:
        raise TooLargeError(
            f"A request of this kind can hold {MOST_VALUES // each} targets, and this one has "
            f'{len(request.targets)}. Send fewer at a time, or ask for the "mean" alone.'
        )


def checked_targets(
    manifest: Manifest, targets: Sequence[Mapping[str, Any]]
) -> list[dict[str, float | str]]:
    # Targets are not asked for their size, but it is natural to send a site's whole description.
    sizes = {label_key(name) for name, spec in manifest.covariates.items() if spec.row_count}
    return [
        check_covariates(
            {name: value for name, value in target.items() if label_key(name) not in sizes},
            manifest.target_covariates,
            f"targets[{index}]",
        )
        for index, target in enumerate(targets)
    ]
