"""Predictions with intervals: pointwise, for a functional, or as one band.

The conformal widths are worked out here, and those for the true value in `truth`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.method.functionals import Functional, Measure
from metahunt.method.intervals.quantiles import conformal_quantile, weighted_conformal_quantile
from metahunt.method.intervals.truth import Posterior, posterior_of, truth_widths
from metahunt.method.intervals.unbounded import NO_EVENTS, UNCALIBRATED, sites_needed, why_unbounded
from metahunt.method.measuring.few_events import unseen_reach
from metahunt.method.measuring.views import View
from metahunt.method.model import Model, Rule
from metahunt.method.options import IntervalOptions, MethodOptions
from metahunt.method.paper.step4_regress.softmax import gaussian_kernel, median_distance, spread_out
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Notice

Quantile = Callable[[Array], Array]
_SITES_FOR_MEDIAN = 1000


@dataclass(frozen=True)
class Interval:
    """Arrays are (targets, G), or (targets,) for a functional. `warnings` has a list a target.

    With too few sites the ends are infinite, and `sites_needed` says how many would bound them.
    Where no site has a value, the estimate and its ends are NaN.
    """

    estimate: Array
    lower: Array
    upper: Array
    warnings: list[list[Notice]]
    sites_needed: int | None

    @property
    def notices(self) -> list[list[Notice]]:
        return self.warnings


@dataclass(frozen=True)
class Calibration:
    """All of an interval that is the same for every target.

    `scores` has a row a held-out site, with NaN where that site has no value. `fewest` counts them
    where they are scarcest. `measured` is the fit in the measure's terms. With few events, an
    interval reaches at least `least` (2, columns) below and above its estimate.
    """

    measured: Model
    options: IntervalOptions
    measure: Measure
    scores: Array
    fewest: int
    width: Array
    posterior: Posterior | None
    least: Array


def calibrate(
    model: Model,
    options: IntervalOptions,
    functional: Functional | View = None,
    weights: Any = None,
    name_points: Callable[[Mask], str] | None = None,
) -> Calibration:
    """`weights` are the targets' population. A fit that held no site out has no scores."""
    measured, asked = model.asked(functional, weights, name_points, of_targets=True)
    return calibrate_measure(measured, options, asked)


def calibrate_measure(model: Model, options: IntervalOptions, asked: Measure) -> Calibration:
    scores, posterior = np.empty((0, 1)), None
    if model.held_out or options.cover == "truth":
        check_interval(model.options, options, asked.functional)
        scores = _scores(model, options, asked)
    if options.cover == "truth":
        check_has_curves(model)
        posterior = posterior_of(model, asked)
    counts = np.count_nonzero(~np.isnan(scores), axis=0)
    fewest = int((counts[asked.support] if len(counts) > 1 else counts).min())
    width = conformal_quantile(scores, options.alpha)
    # Unseen events could lie at one site. That adds a site's variance to a new study's, and as
    # much of it to the true value's as so many sites cannot tell from chance.
    count = len(model.sites.functions)
    alone = np.sqrt(2 * count) if posterior else count
    least = unseen_reach(model.sites, asked, options.alpha) * np.sqrt(1 + alone)
    return Calibration(model, options, asked, scores, fewest, width, posterior, least)


def measured_ends(model: Model, targets: Array, calibration: Calibration) -> Array:
    """Return (3, targets, columns): estimates and their ends, unclipped and on a linear scale."""
    options, scores, asked = calibration.options, calibration.scores, calibration.measure
    estimate = asked(model.rule.values(targets))
    if calibration.posterior:
        shares = model.rule.contributions(targets)
        widths = truth_widths(calibration.posterior, shares, options.alpha)
        lower, upper = estimate - widths, estimate + widths
    elif model.options.conformal in ("cv+", "jackknife+"):
        lower, upper = _plus_ends(model, targets, calibration)
    else:
        widths = calibration.width
        if options.adapt == "kernel" and len(scores):
            widths = np.array([own(scores) for own in _quantiles(model, targets, options)])
        widths = widths * _scale(model.rule, targets, options)
        lower, upper = estimate - widths, estimate + widths
    return np.where(np.isnan(estimate), np.nan, np.array([estimate, lower, upper]))


def predict_interval(model: Model, targets: Array, calibration: Calibration) -> Interval:
    """Predict for encoded `targets`, with widths from the held-out sites' residuals."""
    options, asked = calibration.options, calibration.measure
    ends = measured_ends(calibration.measured, targets, calibration)
    if (least := calibration.least).any():
        ends[1:] = np.minimum(ends[1], ends[0] - least[0]), np.maximum(ends[2], ends[0] + least[1])
    if asked.tangent or asked.bent:
        ends = asked.moved_to(model.rule.values(targets), ends)
    # A small study of a rare risk may well find none, so its interval reaches the bound.
    is_own = asked.bent and not asked.tangent and options.cover == "estimate"
    estimate, lower, upper = (asked.clip if is_own else asked.shown)(ends, model.sites.bounds)

    needed = sites_needed(model, options, calibration.fewest)
    warnings = [own + asked.warnings for own in model.extrapolation_warnings(targets)]
    for target in np.flatnonzero(np.isinf(upper).any(axis=1)):
        why = why_unbounded(model, options, calibration.fewest)
        warnings[target].append(NO_EVENTS if np.isinf(least).any() else why)
    if asked.functional is not None:
        estimate, lower, upper = estimate[:, 0], lower[:, 0], upper[:, 0]
    return Interval(estimate, lower, upper, warnings, needed)


def check_interval(fitted: MethodOptions, options: IntervalOptions, functional: Any) -> None:
    if fitted.conformal == "none":
        raise InputError(UNCALIBRATED)
    if options.band and functional is not None:
        raise InputError("A band covers the whole grid. Ask for a band or a functional, not both.")
    if options.cover == "truth" and (options.band or options.adapt):
        raise InputError('band and adapt are conformal. Drop them, or do without cover="truth".')
    if options.adapt == "quantile" and fitted.quantile_alpha != options.alpha:
        raise InputError(
            f'adapt="quantile" serves the level fixed when fitting, and quantile_alpha was '
            f"{fitted.quantile_alpha}. Fit with quantile_alpha={options.alpha:g}."
        )


def check_has_curves(model: Model) -> None:
    if model.sites.lacks_curves.all():
        raise InputError(
            'cover="truth" needs the sites\' error curves, and this fit has none. Publish the '
            "analysis with `uncertainty = true`, or give the curves with the tables."
        )


def check_scorable(options: IntervalOptions) -> None:
    if options.cover == "truth":
        raise InputError(
            "An evaluation scores intervals against the sites' own estimates, since nobody knows "
            'their true values. Evaluate without cover="truth".'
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
        return [partial(conformal_quantile, alpha=options.alpha)] * len(targets)
    rows = kernel_weights(model, targets, options.bandwidth)
    return [partial(weighted_conformal_quantile, weights=row, alpha=options.alpha) for row in rows]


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
