"""Predictions for targets, from a stored fit. Nothing here ever fits."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from metahunt.answers import queries
from metahunt.errors import TooLargeError
from metahunt.method.intervals.conformal import Calibration
from metahunt.populations.describing import check_target, own_means
from metahunt.protocol.analysis.covariates import check_covariates
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import PredictionRequest, Predictions
from metahunt.support.text import label_key
from metahunt_coordinator.answers.caveats import caveats
from metahunt_coordinator.answers.people import follows_targets, in_the_fits_terms
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller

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
    queries.check_functional(manifest, request.functional)
    _check_size(manifest, request, len(fit.sites))
    targets = checked_targets(manifest, request.targets)
    model = finished.model_of(coordinator, fit.id)

    def calibrated(means: dict[str, float]) -> Calibration:
        # One population for several targets is a common standard, and describes none of them.
        own, coarse = in_the_fits_terms(manifest, fit, request, means, must_agree=len(targets) == 1)
        found = queries.calibrated(model, own, manifest.grid.points)
        found.measure.warnings.extend(coarse)
        return found

    predictions, names = [], fit.sites if request.contributions else []
    asked = request.model_dump_json(exclude={"targets"}), len(targets) == 1
    # Targets that describe their people alike share one population, and so one calibration.
    is_mean = request.functional and getattr(request.functional, "at", None) is None
    is_moved = is_mean and follows_targets(manifest, fit, request)
    for means, alike in groupby(targets, lambda t: own_means(manifest, t) if is_moved else {}):
        key = (fit.id, *asked, *means.items())
        calibration = coordinator.calibrations.get(key, partial(calibrated, means))
        encoded = model.sites.encoding.encode(list(alike), "targets")
        predictions += queries.predictions(model, encoded, calibration, names)

    warnings = caveats(manifest, fit, model, request)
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
    checked = []
    for index, target in enumerate(targets):
        own = {n: value for n, value in target.items() if not (sizes and label_key(n) in sizes)}
        checked.append(check_covariates(own, manifest.target_covariates, f"targets[{index}]"))
        check_target(manifest, checked[-1], f"targets[{index}]" if targets[1:] else "The target")
    return checked
