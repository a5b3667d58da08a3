"""Predictions with conformal intervals: pointwise, for a functional, or as one band."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from metahunt.arrays import Array, Mask, distribution
from metahunt.errors import InputError
from metahunt.method.functionals import Functional, Measure, measure
from metahunt.method.intervals.folds import CALIBRATION_SHARE, calibration_size
from metahunt.method.intervals.quantiles import (
    conformal_quantile,
    scores_needed,
    weighted_conformal_quantile,
)
from metahunt.method.model import Model, Rule
from metahunt.method.options import IntervalOptions, MethodOptions, level
from metahunt.method.paper.step4_regress.softmax import gaussian_kernel, median_distance, spread_out

Quantile = Callable[[Array], Array]
_SITES_FOR_MEDIAN = 1000
_UNCALIBRATED = 'A fit with conformal="none" has no intervals. For those, fit with "cross".'


@dataclass(frozen=True)
class Interval:
    """Arrays are (targets, G), or (targets,) for a functional. `warnings` has a list a target.

    With too few sites the ends are infinite, and `sites_needed` says how many would bound them.
    Where no site has a value, the estimate and its ends are NaN.
    """

    estimate: Array
    lower: Array
    upper: Array
    warnings: list[list[str]]
    sites_needed: int | None


@dataclass(frozen=True)
class Calibration:
    """All of an interval that is the same for every target.

    `scores` has a row a held-out site, with NaN where that site has no value. `fewest` counts them
    where they are scarcest.
    """

    options: IntervalOptions
    measure: Measure
    scores: Array
    fewest: int
    width: Array


def calibrate(
    model: Model,
    options: IntervalOptions,
    functional: Functional = None,
    weights: Any = None,
    name_points: Callable[[Mask], str] | None = None,
) -> Calibration:
    """`weights` are the targets' population. A fit that held no site out has no scores."""
    weights = population(model.sites.grid_weights, weights)
    asked = measure(functional, weights, model.rule.support, name_points)
    scores = np.empty((0, 1))
    if model.held_out:
        check_interval(model.options, options, functional)
        scores = _scores(model, options, asked)
    counts = np.count_nonzero(~np.isnan(scores), axis=0)
    fewest = int((counts[asked.support] if len(counts) > 1 else counts).min())
    return Calibration(options, asked, scores, fewest, conformal_quantile(scores, options.alpha))


def predict_interval(model: Model, targets: Array, calibration: Calibration) -> Interval:
    """Predict for encoded `targets`, with widths from the held-out sites' residuals."""
    options, scores, asked = calibration.options, calibration.scores, calibration.measure
    estimate = asked(model.rule.values(targets))
    if model.options.conformal in ("cv+", "jackknife+"):
        lower, upper = _plus_ends(model, targets, calibration)
    else:
        widths = calibration.width
        if options.adapt == "kernel" and len(scores):
            widths = np.array([own(scores) for own in _quantiles(model, targets, options)])
        widths = widths * _scale(model.rule, targets, options)
        lower, upper = estimate - widths, estimate + widths
    ends = np.where(np.isnan(estimate), np.nan, np.array([estimate, lower, upper]))
    estimate, lower, upper = asked.clip(ends, model.sites.bounds)

    is_short = len(scores) and calibration.fewest < scores_needed(options.alpha)
    needed = _sites_needed(model, options) if is_short else None
    warnings = [own + asked.warnings for own in model.extrapolation_warnings(targets)]
    for target in np.flatnonzero(np.isinf(upper).any(axis=1)):
        warnings[target].append(_unbounded(model, calibration, needed))
    if asked.functional is not None:
        estimate, lower, upper = estimate[:, 0], lower[:, 0], upper[:, 0]
    return Interval(estimate, lower, upper, warnings, needed)


def population(grid_weights: Array, target_weights: Any) -> Array:
    if target_weights is None:
        return grid_weights
    return distribution(target_weights, "target_weights", len(grid_weights))


def check_interval(fitted: MethodOptions, options: IntervalOptions, functional: Any) -> None:
    if fitted.conformal == "none":
        raise InputError(_UNCALIBRATED)
    if options.band and functional is not None:
        raise InputError("A band covers the whole grid. Ask for a band or a functional, not both.")
    if options.adapt == "quantile" and fitted.quantile_alpha != options.alpha:
        raise InputError(
            f'adapt="quantile" serves the level fixed when fitting, and quantile_alpha was '
            f"{fitted.quantile_alpha}. Fit with quantile_alpha={options.alpha:g}."
        )


def _scale(rule: Rule, covariates: Array, options: IntervalOptions) -> Array:
    """Return the unit in which this rule's residuals count, to broadcast against (n, G)."""
    scale, predictor = np.ones((len(covariates), 1)), rule.predictor
    if options.adapt == "quantile" and predictor.spread:
        scale = predictor.spread.predict(predictor.scaling.apply(covariates))[:, None]
    return scale * (rule.profile / rule.profile.mean()) if options.band else scale


def _scores(model: Model, options: IntervalOptions, asked: Measure) -> Array:
    observed, predicted = model.calibration
    scales = [
        _scale(rule, model.sites.covariates[fit.sites], options)
        for rule, fit in zip(model.fold_rules, model.held_out, strict=True)
    ]
    observed = asked.of_sites(observed, model.sites.has_value[model.held_out_sites])
    scores = np.abs(observed - asked(predicted)) / np.concatenate(scales)
    return np.asarray(np.fmax.reduce(scores, axis=1, keepdims=True) if options.band else scores)


def _quantiles(model: Model, targets: Array, options: IntervalOptions) -> list[Quantile]:
    """Return, for each target, the function that takes the conformal quantile over sites."""
    if options.adapt != "kernel":
        return [lambda scores: conformal_quantile(scores, options.alpha)] * len(targets)

    def weighted(weights: Array) -> Quantile:
        return lambda scores: weighted_conformal_quantile(scores, weights, options.alpha)

    return [weighted(row) for row in kernel_weights(model, targets, options.bandwidth)]


def kernel_weights(model: Model, targets: Array, bandwidth: float) -> Array:
    """Return (targets, held-out sites) Gaussian similarities of standardised covariates."""
    scaling = model.predictor.scaling
    sites = scaling.apply(model.sites.covariates)
    width = bandwidth * median_distance(spread_out(sites, _SITES_FOR_MEDIAN))
    return gaussian_kernel(scaling.apply(targets), sites[model.held_out_sites], width)


def _plus_ends(model: Model, targets: Array, calibration: Calibration) -> tuple[Array, Array]:
    """CV+ lays each site's residual around the prediction of the fit that left that site out."""
    options, asked, scores = calibration.options, calibration.measure, calibration.scores
    counts = [len(fit.sites) for fit in model.held_out]
    lower, upper = [], []
    for target, quantile in zip(targets[:, None], _quantiles(model, targets, options), strict=True):
        centres = asked(np.concatenate([rule.values(target) for rule in model.fold_rules]))
        scales = np.concatenate([_scale(rule, target, options) for rule in model.fold_rules])
        centres, reach = np.repeat(centres, counts, 0), scores * np.repeat(scales, counts, 0)
        lower.append(-quantile(reach - centres))
        upper.append(quantile(reach + centres))
    return np.array(lower), np.array(upper)


def _sites_needed(model: Model, options: IntervalOptions) -> int:
    scores = scores_needed(options.alpha)
    n_sites = len(model.sites.functions)
    if model.options.conformal != "split":
        return scores
    if len(model.held_out[0].sites) != calibration_size(n_sites):  # the user chose them
        return scores + len(model.predictor.training)
    sites = int((scores - 1) / CALIBRATION_SHARE)
    while calibration_size(sites) < scores:
        sites += 1
    return sites


def _unbounded(model: Model, calibration: Calibration, needed: int | None) -> str:
    options, n_scores = calibration.options, calibration.fewest
    if not model.held_out:
        return _UNCALIBRATED
    coverage = f"The interval is unbounded: {level(options.alpha)} coverage needs"
    if needed is None:
        return (
            f"{coverage} the weight of {scores_needed(options.alpha)} sites like this target, and "
            "the kernel finds less. Raise bandwidth or alpha, or do without adapt."
        )
    higher = f", or raise alpha to {math.ceil(1000 / (n_scores + 1)) / 1000:g}" * (n_scores > 0)
    if n_scores < len(calibration.scores):
        where = "at some points" if calibration.measure.functional is None else "for this"
        return (
            f"{coverage} {scores_needed(options.alpha)} held-out sites with values, and {where} "
            f"only {n_scores} of {len(calibration.scores)} have them. Add such sites, merge rare "
            f"levels in a new analysis{higher}."
        )
    return (
        f"{coverage} {needed} sites, and this fit calibrates on {n_scores} of its "
        f"{len(model.sites.functions)}. Add sites until {scores_needed(options.alpha)} calibrate"
        f"{higher}."
    )
