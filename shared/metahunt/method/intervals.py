"""Predictions with conformal intervals, pointwise or for a functional."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from metahunt.arrays import Array, distribution
from metahunt.errors import InputError
from metahunt.method.conformal import conformal_quantile, scores_needed
from metahunt.method.covariates import extrapolation_warnings
from metahunt.method.folds import CALIBRATION_SHARE, calibration_size
from metahunt.method.model import Model

Functional = Literal["mean"] | Callable[[Array], float] | None
SMALLEST_ALPHA = 1e-6


@dataclass(frozen=True)
class Interval:
    """Arrays are (targets, G), or (targets,) for a functional. `warnings` has a list a target.

    With too few sites the ends are infinite, and `sites_needed` says how many would bound them.
    """

    estimate: Array
    lower: Array
    upper: Array
    warnings: list[list[str]]
    sites_needed: int | None


def predict_interval(
    model: Model, targets: Array, alpha: float, functional: Functional, target_weights: Any
) -> Interval:
    """Lay the conformal quantile of the held-out residuals around each target's prediction."""
    if not (isinstance(alpha, Real) and SMALLEST_ALPHA <= float(alpha) < 1):
        raise InputError(
            f"alpha is {alpha!r}. Give a number from {SMALLEST_ALPHA:g} to below 1, such as 0.05."
        )
    summarise = _summary(model, functional, target_weights)
    observed, predicted = model.calibration
    half_width = conformal_quantile(np.abs(summarise(observed) - summarise(predicted)), alpha)
    estimate = summarise(model.predict(targets))
    lower, upper = estimate - half_width, estimate + half_width
    if not callable(functional):  # a user's functional need not share the functions' bounds
        lower, upper = model.clip(lower), model.clip(upper)

    warnings = extrapolation_warnings(model.encoding, model.covariates, targets)
    needed = _sites_needed(model, alpha) if np.isinf(half_width).any() else None
    if needed:
        unbounded = (
            f"The interval is unbounded: {100 * (1 - alpha):g}% coverage needs {needed} sites, and "
            f"this fit calibrates on {len(observed)} of its {len(model.functions)}. Add sites, or "
            f"raise alpha to {math.ceil(1000 / (len(observed) + 1)) / 1000:g}."
        )
        warnings = [[*own, unbounded] for own in warnings]
    return Interval(estimate, lower, upper, warnings, needed)


def _summary(model: Model, functional: Functional, target_weights: Any) -> Callable[[Array], Array]:
    """Return the map from rows of grid values to what the interval is about."""
    weights = model.grid_weights
    if target_weights is not None:
        weights = distribution(target_weights, "target_weights", len(weights))
    if functional is None:
        return lambda functions: functions
    if callable(functional):
        return lambda functions: np.array([_apply(functional, row) for row in functions])
    if isinstance(functional, str) and functional == "mean":
        return lambda functions: functions @ weights
    raise InputError(f'functional is {functional!r}. Give None, "mean" or a callable.')


def _apply(functional: Callable[[Array], float], values: Array) -> float:
    result = np.asarray(functional(values.copy()), dtype=np.float64)
    if result.size != 1 or not np.isfinite(result).all():
        raise InputError("functional must return one finite number for a function's values.")
    return float(result.item())


def _sites_needed(model: Model, alpha: float) -> int:
    scores = scores_needed(alpha)
    if model.options.conformal == "cross":
        return scores
    sites = int((scores - 1) / CALIBRATION_SHARE)
    while calibration_size(sites) < scores:
        sites += 1
    return sites
