"""Conformal quantiles."""

import math

import numpy as np

from metahunt.arrays import Array

# (1 - 0.7) * 10 is 3.0000000000000004 in floating point, and must not round up to 4.
_ROUNDING = 1e-9
CUSTOMARY_ALPHAS = (0.05, 0.1, 0.2)


def conformal_quantile(scores: Array, alpha: float) -> Array:
    """Return the half-width that covers a new score with probability 1 - alpha.

    `scores` is (n, ...), one row a calibration site. Too few sites give infinity.
    """
    rank = max(1, math.ceil((1 - alpha) * (len(scores) + 1) - _ROUNDING))
    if rank > len(scores):
        return np.full(scores.shape[1:], np.inf)
    return np.asarray(np.partition(scores, rank - 1, axis=0)[rank - 1])


def scores_needed(alpha: float) -> int:
    """Return the fewest calibration sites that bound an interval at this level."""
    return math.ceil((1 - _ROUNDING) / alpha) - 1


def bounded_alpha(n_scores: int) -> float:
    """Return the smallest of the customary levels of alpha that so many scores can bound."""
    return next((alpha for alpha in CUSTOMARY_ALPHAS if scores_needed(alpha) <= n_scores), 0.5)


def weighted_conformal_quantile(
    scores: Array, weights: Array, alpha: float, own: float = 1
) -> Array:
    """The same where the sites count by `weights` (n,), and the target by `own`, at infinity."""
    order = np.argsort(scores, axis=0)
    needed = (1 - alpha) * (weights.sum() + own) - _ROUNDING
    if weights.sum() < needed or not weights.any():
        return np.full(scores.shape[1:], np.inf)
    place = np.minimum((np.cumsum(weights[order], axis=0) < needed).sum(axis=0), len(scores) - 1)
    return np.asarray(np.take_along_axis(np.take_along_axis(scores, order, 0), place[None], 0)[0])
