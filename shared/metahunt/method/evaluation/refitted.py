"""Leave one site out, refit everything, and see whether the covariates helped."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.method.evaluation.baselines import minimax_regret, plain_mean
from metahunt.method.evaluation.capacity import room_for_processes
from metahunt.method.fitting import fit_model
from metahunt.method.functionals import Functional, Measure
from metahunt.method.intervals.conformal import (
    calibrate_measure,
    check_interval,
    check_scorable,
    measured_ends,
)
from metahunt.method.intervals.folds import fold_numbers, random_stream
from metahunt.method.intervals.quantiles import conformal_quantile
from metahunt.method.measuring.measures import measure_on, weights_on
from metahunt.method.options import IntervalOptions, MethodOptions
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.geometry import embed
from metahunt.method.sites.threads import one_thread
from metahunt.support.arrays import Array, Indices
from metahunt.support.processes import in_order

BASELINES = {"minimax_regret": minimax_regret, "site_mean": plain_mean}
Progress = Callable[[Indices], Iterable[int]]
# A process spends a second on its imports, so it needs this much work to be worth starting.
SECONDS_FOR_A_PROCESS = 1.0


@dataclass(frozen=True)
class Evaluation:
    """`scores` has the columns bias, rmse, coverage and length, and a row for each method.

    `observed` holds the left-out `sites`' own values. `predicted` holds each method's estimate,
    lower and upper end for them, stacked along the first axis. All of a ratio is in logs.
    """

    scores: pd.DataFrame
    sites: Indices
    observed: Array
    predicted: dict[str, Array]


@dataclass(frozen=True)
class Refit:
    """Predicts one site from all the others, by each method. `points` are the embedded sites."""

    sites: Sites
    points: Array
    options: MethodOptions
    interval: IntervalOptions
    asked: Measure
    target_weights: Any
    regressor: Any
    calibration: Any
    folds: Any

    @one_thread()
    def __call__(self, site: int) -> dict[str, Array]:
        sites, options, interval, asked = self.sites, self.options, self.interval, self.asked
        rest, others = sites.without(site), np.delete(np.arange(len(sites.functions)), site)
        calibration, folds = self.calibration, self.folds
        model = fit_model(
            rest,
            options,
            regressor=self.regressor,
            calibration=None if calibration is None else np.isin(others, calibration).nonzero()[0],
            folds=None if folds is None else np.asarray(folds)[others],
            diagnose=False,
        )
        # Every fit measures a ratio or a bend by one tangent, so that their errors can be compared.
        again = asked
        if not (asked.tangent or asked.bent):
            again = measure_on(rest, asked.functional, self.target_weights, model.rule.support)
        calibrated = calibrate_measure(model, interval, again)
        ends = {"metahunt": measured_ends(model, sites.covariates[[site]], calibrated)[:, 0]}
        for name, aggregate in BASELINES.items():
            ends[name] = baseline_interval(
                aggregate, rest, self.points[others], options, interval, asked
            )
        return {name: asked.clip(own, sites.bounds) for name, own in ends.items()}


@one_thread()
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
    check_scorable(interval)
    n_sites = len(sites.functions)
    if n_sites < 4:
        raise InputError(f"Evaluation needs 4 sites, and has {n_sites}.", code="too_few_sites")
    if max_sites is not None and not (isinstance(max_sites, Integral) and max_sites >= 1):
        raise InputError(f"max_sites is {max_sites}. Give a whole number from 1, or None.")
    asked = measure_on(sites, functional, target_weights)
    points = embed(sites.functions, sites.norm).points
    observed = asked.of_sites(sites.functions, sites.has_value)
    drawn = random_stream(options.random_state).permutation(n_sites)
    left_out = np.sort(drawn[~np.isnan(observed[drawn]).all(axis=1)][:max_sites])
    if len(left_out) < min(2, max_sites or 2):
        raise InputError(
            "Fewer than 2 sites have values for this functional. Evaluate another.",
            code="no_support",
        )

    refit = Refit(
        sites, points, options, interval, asked, target_weights, regressor, calibration, folds
    )
    rows = _refitted(refit, iter(progress(left_out)), left_out.tolist())

    observed = observed[left_out]
    predicted = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
    over_grid = weights_on(sites, target_weights) if functional is None else np.ones(1)
    scores = {
        name: score(observed, ends, over_grid, interval.band) for name, ends in predicted.items()
    }
    if functional is not None:
        observed = observed[:, 0]
        predicted = {name: ends[..., 0] for name, ends in predicted.items()}
    return Evaluation(pd.DataFrame(scores).T, left_out, observed, predicted)


def _refitted(refit: Refit, steps: Iterator[int], left_out: list[int]) -> list[dict[str, Array]]:
    """The first fit shows how many processes the others are worth."""
    started, first = time.perf_counter(), refit(int(next(steps)))
    jobs = int((time.perf_counter() - started) * len(left_out[1:]) / SECONDS_FOR_A_PROCESS)
    # What a user wrote may not load in another process, or may count on running in this one.
    if jobs <= 1 or refit.regressor is not None or callable(refit.asked.functional):
        return [first, *map(refit, steps)]
    jobs = min(jobs, room_for_processes(_bytes_for_a_process(refit.sites)))
    rest = [(site,) for site in left_out[1:]]
    return [first, *in_order(refit, rest, jobs, lambda _: steps, is_repeatable=True)]


def _bytes_for_a_process(sites: Sites) -> int:
    """The libraries, and the copies that a refit makes of curves, functions and distances."""
    curves = 0 if sites.errors is None else sites.errors.nbytes
    return 200 * 2**20 + 3 * curves + 16 * sites.functions.nbytes + 40 * len(sites.functions) ** 2


def baseline_interval(
    aggregate: Callable[[Array], Array],
    sites: Sites,
    points: Array,
    options: MethodOptions,
    interval: IntervalOptions,
    asked: Measure,
) -> Array:
    """Return an aggregate's estimate and ends, with a plain cross-conformal width."""

    def predict(members: Indices) -> Array:
        function = aggregate(points[members]) @ sites.filled_among(members)
        return asked(sites.before_functional(function)[None])

    everyone = np.arange(len(points))
    folds = fold_numbers(None, len(points), everyone, options.n_folds, options.random_state)
    residuals = asked.of_sites(sites.functions, sites.has_value)
    for fold in np.unique(folds):
        residuals[folds == fold] -= predict(everyone[folds != fold])
    scores = np.fmax.reduce(np.abs(residuals), axis=1) if interval.band else np.abs(residuals)
    estimate, width = predict(everyone)[0], conformal_quantile(scores, interval.alpha)
    return np.array([estimate, estimate - width, estimate + width])


def score(observed: Array, predicted: Array, weights: Array, band: bool) -> dict[str, float]:
    """Average over the sites and the weighted grid, but not over gaps."""
    estimate, lower, upper = predicted
    known = ~np.isnan(estimate - observed)
    # An exact fit has no width, and must count as covering.
    slack = 1e-12 * np.abs(observed[known]).max()
    covered = (lower - slack <= observed) & (observed <= upper + slack)
    counted = known & (weights > 0)

    def mean(values: Any) -> float:
        return float(np.average(values[counted], weights=(counted * weights)[counted]))

    return {
        "bias": mean(estimate - observed),
        "rmse": float(np.sqrt(mean((estimate - observed) ** 2))),
        "coverage": float(np.mean((covered | ~known).all(axis=1))) if band else mean(covered),
        "length": mean(upper - lower),
    }
