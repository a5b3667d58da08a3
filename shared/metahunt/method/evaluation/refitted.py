"""Leave one site out, refit everything, and see whether the covariates helped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from metahunt.arrays import Array, Indices
from metahunt.errors import InputError
from metahunt.method.evaluation.baselines import minimax_regret, plain_mean
from metahunt.method.fitting import fit_model
from metahunt.method.functionals import Functional, Summary, is_an_average, summary
from metahunt.method.intervals.conformal import (
    calibrate,
    check_interval,
    population,
    predict_interval,
)
from metahunt.method.intervals.folds import fold_numbers, random_stream
from metahunt.method.intervals.quantiles import conformal_quantile
from metahunt.method.options import IntervalOptions, MethodOptions
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.geometry import embed

BASELINES = {"minimax_regret": minimax_regret, "site_mean": plain_mean}
Progress = Callable[[Indices], Iterable[int]]


@dataclass(frozen=True)
class Evaluation:
    """`scores` has the columns bias, rmse, coverage and length, and a row for each method.

    `observed` holds the left-out `sites`' own values. `predicted` holds each method's estimate,
    lower and upper end for them, stacked along the first axis.
    """

    scores: pd.DataFrame
    sites: Indices
    observed: Array
    predicted: dict[str, Array]


def evaluate(
    sites: Sites,
    options: MethodOptions,
    interval: IntervalOptions,
    functional: Functional = "mean",
    target_weights: Any = None,
    *,
    max_sites: int | None = None,
    regressor: Any = None,
    calibration: Any = None,
    folds: Any = None,
    progress: Progress = iter,
) -> Evaluation:
    """Predict each site, or `max_sites` drawn at random, from all the others.

    The others keep their place in a user's own `calibration` and `folds`.
    """
    check_interval(options, interval, functional)
    n_sites = len(sites.functions)
    if n_sites < 4:
        raise InputError(f"Evaluation needs 4 sites, and has {n_sites}.", code="too_few_sites")
    if max_sites is not None and not (isinstance(max_sites, Integral) and max_sites >= 1):
        raise InputError(f"max_sites is {max_sites}. Give a whole number from 1, or None.")
    weights = population(sites.grid_weights, target_weights)
    summarise = summary(functional, weights)
    points = embed(sites.functions, sites.grid_weights).points
    left_out = np.sort(random_stream(options.random_state).permutation(n_sites)[:max_sites])

    rows: dict[str, list[Array]] = {name: [] for name in ("metahunt", *BASELINES)}
    for site in progress(left_out):
        others = np.arange(n_sites) != site
        rest = sites.without(site)
        own = {
            "calibration": None
            if calibration is None
            else np.flatnonzero(np.isin(np.flatnonzero(others), calibration)),
            "folds": None if folds is None else np.asarray(folds)[others],
        }
        model = fit_model(rest, options, regressor=regressor, **own)
        calibrated = calibrate(model, interval, functional, weights)
        found = predict_interval(model, sites.covariates[[site]], calibrated)
        rows["metahunt"].append(np.reshape([found.estimate, found.lower, found.upper], (3, -1)))
        for name, aggregate in BASELINES.items():
            ends = baseline_interval(aggregate, rest, points[others], options, interval, summarise)
            rows[name].append(sites.clip(ends) if is_an_average(functional) else ends)

    observed = summarise(sites.functions[left_out])
    predicted = {name: np.stack(results, axis=1) for name, results in rows.items()}
    over_grid = weights if functional is None else np.ones(1)
    scores = {
        name: score(observed, ends, over_grid, interval.band) for name, ends in predicted.items()
    }
    if functional is not None:
        observed = observed[:, 0]
        predicted = {name: ends[..., 0] for name, ends in predicted.items()}
    return Evaluation(pd.DataFrame(scores).T, left_out, observed, predicted)


def baseline_interval(
    aggregate: Callable[[Array], Array],
    sites: Sites,
    points: Array,
    options: MethodOptions,
    interval: IntervalOptions,
    summarise: Summary,
) -> Array:
    """Return an aggregate's estimate and ends, with a plain cross-conformal width."""

    def predict(members: Any) -> Array:
        return summarise(sites.clip(aggregate(points[members]) @ sites.functions[members])[None])

    everyone = np.arange(len(points))
    folds = fold_numbers(None, len(points), everyone, options.n_folds, options.random_state)
    residuals = summarise(sites.functions).copy()
    for fold in np.unique(folds):
        residuals[folds == fold] -= predict(folds != fold)
    scores = np.abs(residuals).max(axis=1) if interval.band else np.abs(residuals)
    estimate, width = predict(everyone)[0], conformal_quantile(scores, interval.alpha)
    return np.array([estimate, estimate - width, estimate + width])


def score(observed: Array, predicted: Array, weights: Array, band: bool) -> dict[str, float]:
    estimate, lower, upper = predicted
    slack = 1e-12 * np.abs(observed).max()  # an exact fit has no width, and must count as covering
    covered = (lower - slack <= observed) & (observed <= upper + slack)
    weighed = weights > 0
    return {
        "bias": float(np.mean((estimate - observed) @ weights)),
        "rmse": float(np.sqrt(np.mean((estimate - observed) ** 2 @ weights))),
        "coverage": float(np.mean(covered.all(axis=1) if band else covered @ weights)),
        "length": float(np.mean((upper - lower)[:, weighed] @ weights[weighed])),
    }
