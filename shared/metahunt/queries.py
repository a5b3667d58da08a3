"""Questions written as JSON, put to the method. The coordinator and `offline` share this."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from metahunt.arrays import Array, Mask
from metahunt.errors import InputError
from metahunt.method.evaluation.refitted import Progress, evaluate
from metahunt.method.fitting import fit_model
from metahunt.method.functionals import Contrast, Functional, SubgroupMean, ValueAt
from metahunt.method.intervals.conformal import Calibration, calibrate, predict_interval
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step6_choose_k import elbow
from metahunt.method.sites.checks import Sites
from metahunt.protocol import api
from metahunt.protocol.subgroups import Between, GridFunctional, NamedFunctional
from metahunt.text import counted, label_key, quoted

Points = Mapping[str, Sequence[Any]]


def calibrated(model: Model, query: api.Query, points: Points) -> Calibration:
    functional, name = resolve(query.functional, points), partial(_name_points, model, points)
    return calibrate(model, query, functional, query.target_weights, name)


def predictions(
    model: Model, targets: Any, calibration: Calibration, names: Sequence[str] = ()
) -> list[api.Prediction]:
    """With the sites' `names`, also say how much each contributes."""
    encoded = model.sites.encoding.encode(targets, "targets")
    interval = predict_interval(model, encoded, calibration)

    def contributions(target: int) -> dict[str, float]:
        return dict(
            zip(names, model.rule.contributions(encoded[[target]])[0].tolist(), strict=True)
        )

    return [
        api.Prediction(
            estimate=_finite_or_null(interval.estimate[target]),
            lower=_finite_or_null(interval.lower[target]),
            upper=_finite_or_null(interval.upper[target]),
            warnings=warnings,
            sites_needed=interval.sites_needed,
            contributions=contributions(target) if names else None,
        )
        for target, warnings in enumerate(interval.warnings)
    ]


def fit_named(sites: Sites, names: Sequence[str], options: api.FitOptions) -> Model:
    """Fit with options that speak of sites by name."""
    calibration, folds = site_indices(options, names)
    settings = MethodOptions(**options.model_dump(include=set(MethodOptions.model_fields)))
    return fit_model(sites, settings, calibration=calibration, folds=folds, names=names)


def site_indices(options: api.FitOptions, names: Sequence[str]) -> tuple[Any, Any]:
    """Return the calibration sites' indices and the sites' folds, where the options give them."""
    places = {name: place for place, name in enumerate(names)}
    named = [*(options.calibration or ()), *(options.folds or ())]
    if unknown := [name[:80] for name in named if name not in places]:
        raise InputError(f"The fit has no site {quoted(unknown[:5])}. Name only its own sites.")
    if options.folds is not None and (absent := [n for n in names if n not in options.folds]):
        raise InputError(f"folds lacks {quoted(absent[:5])}. Give every site a fold.")
    return (
        options.calibration and [places[name] for name in options.calibration],
        options.folds and [str(options.folds[name]) for name in names],
    )


def summarise(
    model: Model,
    sites: Sequence[str],
    options: api.FitOptions,
    points: Points,
    progress: Progress = iter,
) -> api.FitSummary:
    """Describe a fit, and evaluate it if asked."""
    return api.FitSummary(
        n_bases=len(model.basis_mixing),
        shares=model.shares,
        covariates=model.covariates_used,
        min_neighbours=model.hunt.min_neighbours if model.hunt else None,
        radius=model.hunt.radius if model.hunt else None,
        cv_error=model.cv_error,
        reconstruction_error=model.reconstruction_error,
        elbow=elbow(model.reconstruction_error),
        warnings=model.warnings,
        evaluation=_evaluation(model, sites, options, points, progress),
    )


def resolve(functional: NamedFunctional, points: Points) -> Functional:
    """Turn features and their values into grid points."""
    if not isinstance(functional, GridFunctional):
        return functional
    if functional.subgroup and functional.versus:
        return Contrast(_members(functional.subgroup, points), _members(functional.versus, points))
    if functional.subgroup:
        return SubgroupMean(_members(functional.subgroup, points))
    at = functional.at or {}
    if set(map(label_key, at)) != set(map(label_key, points)):
        raise InputError(
            f"A point needs a value for each of the grid's features: {quoted(points)}."
        )
    return ValueAt(int(_members(at, points).argmax()))


def _name_points(model: Model, points: Points, lost: Mask) -> str:
    """Describe points where no site has a value, by the levels that have none anywhere."""
    levels, named = [], np.zeros(len(lost), bool)
    for name, cells in points.items():
        if isinstance(cells[0], str):
            column = np.array(cells)
            lacking = np.setdiff1d(column[lost], column[model.rule.support])
            named |= np.isin(column, lacking)
            levels += [f'"{name}" is "{level}"' for level in lacking]
    if rest := np.flatnonzero(lost & ~named).tolist():
        first = " and ".join(
            f'"{name}" is {json.dumps(c[rest[0]], ensure_ascii=False)}'
            for name, c in points.items()
        )
        levels.append(
            first + f" (and at {counted(len(rest) - 1, 'more grid point')})" * (len(rest) > 1)
        )
    return f"where {', or '.join(levels)}"


def _members(conditions: Mapping[str, Any], points: Points) -> Mask:
    features = {label_key(name): name for name in points}
    masks = []
    for given, condition in conditions.items():
        if (name := features.get(label_key(given))) is None:
            raise InputError(
                f"{given[:80]!r} is no feature of the grid, which has {quoted(points)}."
            )
        masks.append(_matches(name, np.array(points[name]), condition))
    members: Mask = np.all(masks, axis=0)
    if not members.any():
        raise InputError(
            f"No grid point meets the conditions on {quoted(conditions)}. Take them from the grid."
        )
    return members


def _matches(name: str, column: Any, condition: Any) -> Mask:
    is_numeric = column.dtype.kind == "f"
    if isinstance(condition, Between):
        if not is_numeric:
            raise InputError(f'"{name}" has levels, so it takes no range. Name its levels.')
        low = -np.inf if condition.min is None else condition.min
        high = np.inf if condition.max is None else condition.max
        return np.asarray((low <= column) & (column <= high))
    match = _is_number if is_numeric else _is_level
    values = condition if isinstance(condition, list) else [condition]
    return np.asarray(np.any([np.zeros(len(column)), *(match(name, column, v) for v in values)], 0))


def _is_level(name: str, column: Any, value: Any) -> Mask:
    levels = np.unique(column).tolist()
    for level in levels:
        if label_key(level) == label_key(str(value)):
            return np.asarray(column == level)
    raise InputError(f'On the grid, "{name}" is one of {quoted(levels)}. Give one of those.')


def _is_number(name: str, column: Array, value: Any) -> Mask:
    try:
        gaps = np.abs(column - float(value))
    except ValueError:
        raise InputError(f'"{name}" is numeric. Give it a number, or a range.') from None
    if not gaps.min() <= 1e-9 * np.abs(column).max():
        raise InputError(
            f'No grid point has "{name}" = {float(value):g}. The nearest has '
            f"{column[gaps.argmin()]:.12g}; give that, or a subgroup with a range."
        )
    return np.asarray(gaps == gaps.min())


def _evaluation(
    model: Model,
    sites: Sequence[str],
    options: api.FitOptions,
    points: Points,
    progress: Progress,
) -> api.Evaluation | None:
    if (request := options.evaluate) is None:
        return None
    calibration, folds = site_indices(options, sites)
    result = evaluate(
        model.sites,
        model.options,
        request,
        resolve(request.functional, points),
        request.target_weights,
        max_sites=request.max_sites,
        calibration=calibration,
        folds=folds,
        progress=progress,
    )
    scores = {
        str(method): api.Scores(**dict(row) | {"length": _finite_or_null(row["length"])})
        for method, row in result.scores.iterrows()
    }
    left_out = []
    if request.functional is not None:  # whole functions would make every status as large as F
        columns = np.vstack([result.observed, result.predicted["metahunt"]]).T
        for site, row in zip(result.sites, columns, strict=True):
            observed, estimate, lower, upper = _finite_or_null(row)
            left_out.append(
                api.LeftOut(
                    site=sites[site], observed=observed, estimate=estimate, lower=lower, upper=upper
                )
            )
    return api.Evaluation(scores=scores, left_out=left_out)


def _finite_or_null(end: Array) -> Any:
    values = [value if math.isfinite(value) else None for value in np.ravel(end).tolist()]
    return values if np.ndim(end) else values[0]
