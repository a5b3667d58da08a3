"""Conformal quantiles."""

import math

import numpy as np

from metahunt.support.arrays import Array, Indices

# (1 - 0.7) * 10 is 3.0000000000000004 in floating point, and must not round up to 4.
_ROUNDING = 1e-9
CUSTOMARY_ALPHAS = (0.05, 0.1, 0.2)


def conformal_quantile(scores: Array, alpha: float) -> Array:
    """Return the half-width that covers a new score with probability 1 - alpha.

    `scores` is (n, ...), one row a calibration site, and NaN is no score. Too few give infinity.
    """
    counts = np.count_nonzero(~np.isnan(scores), axis=0)
    ranks = np.maximum(1, np.ceil((1 - alpha) * (counts + 1) - _ROUNDING)).astype(np.intp)
    return _ranked(np.sort(scores, axis=0), ranks - 1)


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
    ranked = np.take_along_axis(scores, order, 0)
    counted = weights[order] * ~np.isnan(ranked)
    total = counted.sum(axis=0)
    needed = (1 - alpha) * (total + own) - _ROUNDING
    last = np.maximum(np.count_nonzero(~np.isnan(scores), axis=0) - 1, 0)
    places = np.minimum((counted.cumsum(axis=0) < needed).sum(axis=0), last)
    return np.where((total < needed) | (total == 0), np.inf, _ranked(ranked, places))


def _ranked(ascending: Array, places: Indices) -> Array:
    """Return the score at each column's place, and infinity beyond its last one."""
    padded = np.concatenate([ascending, np.full((1, *ascending.shape[1:]), np.nan)])
    found = np.take_along_axis(padded, np.asarray(places)[None], 0)[0]
    return np.where(np.isnan(found), np.inf, found)
