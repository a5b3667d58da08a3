"""The classical model: estimates are normal about one mean, with variance τ² + their own.

Arrays are (sites, columns). Each column is an analysis of its own, and NaN is no estimate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, stdtrit

from metahunt.support.arrays import Array

_LEAST_VARIANCE = 1e-14
_BISECTIONS = 36


@dataclass(frozen=True)
class Pooled:
    """`shares`, `shrunk` and `shrunk_variance` have a row a site. All have the columns.

    `common` is the estimate if τ² is taken to be 0.
    """

    estimate: Array
    variance: Array
    common: Array
    common_variance: Array
    tau_squared: Array
    i_squared: Array
    q: Array
    p_value: Array
    counts: Array
    shares: Array
    shrunk: Array
    shrunk_variance: Array

    def reach(self, variance: Array, alpha: float) -> Array:
        return np.asarray(stdtrit(self.counts - 1, 1 - alpha / 2) * np.sqrt(variance))


def pool(estimates: Array, variances: Array) -> Pooled:
    """REML, with Knapp and Hartung's variance where that is the larger. A column needs two sites.

    Variances of zero give the plain mean and its t interval.
    """
    known = ~np.isnan(estimates)
    counts, centre = known.sum(axis=0), np.nanmean(estimates, axis=0)
    unit = np.sqrt(np.nanmean((estimates - centre) ** 2 + variances, axis=0))
    divisor = np.where(unit > 0, unit, 1)
    y = np.where(known, estimates - centre, 0) / divisor
    v = np.where(known, np.maximum(variances / divisor**2, _LEAST_VARIANCE), np.inf)

    tau_squared = _restricted_maximum(y, v)
    weights, mean, misfit = _weighted(y, v + tau_squared)
    variance = np.maximum(misfit / (counts - 1), 1) / weights.sum(axis=0)
    fixed, common, q = _weighted(y, v)
    typical = (counts - 1) / (fixed * (1 - fixed / fixed.sum(axis=0))).sum(axis=0)
    kept = np.where(known, tau_squared * weights, np.nan)
    return Pooled(
        estimate=centre + unit * mean,
        variance=unit**2 * variance,
        common=centre + unit * common,
        common_variance=unit**2 / fixed.sum(axis=0),
        tau_squared=unit**2 * tau_squared,
        i_squared=tau_squared / (tau_squared + typical),
        q=q,
        p_value=chdtrc(counts - 1, q),
        counts=counts,
        shares=weights / weights.sum(axis=0),
        shrunk=centre + unit * (mean + kept * (y - mean)),
        shrunk_variance=unit**2 * (kept * np.where(known, v, 0) + (1 - kept) ** 2 * variance),
    )


def interval_of_tau(estimates: Array, variances: Array, alpha: float) -> Array:
    """Return its two ends for one column, by the Q-profile method (Viechtbauer, 2007)."""
    known = ~np.isnan(estimates[:, 0])
    y, v = estimates[known], variances[known]
    wanted = chdtri(len(y) - 1, np.array([alpha / 2, 1 - alpha / 2]))
    low, high = np.zeros(2), np.sqrt(len(y) * y.var() / wanted)
    for _ in range(_BISECTIONS if high.all() else 0):
        is_larger = _weighted(y, v + (middle := (low + high) / 2) ** 2)[2] > wanted
        low, high = np.where(is_larger, middle, low), np.where(is_larger, high, middle)
    return low


def _weighted(y: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Return the weights, the weighted mean and the weighted sum of squares about it."""
    weights = 1 / variances
    mean = (weights * y).sum(axis=0) / weights.sum(axis=0)
    return weights, mean, (weights * (y - mean) ** 2).sum(axis=0)


def _restricted_maximum(y: Array, v: Array) -> Array:
    """The likelihood can have two peaks. So scan for the higher, and then bisect its slope."""

    def deviance(tau_squared: Array) -> Array:
        weights, _, misfit = _weighted(y, v + tau_squared)
        logs = np.log(weights, out=np.zeros_like(weights), where=weights > 0)
        return np.asarray(misfit + np.log(weights.sum(axis=0)) - logs.sum(axis=0))

    def is_rising(tau_squared: Array) -> Array:
        weights, mean, _ = _weighted(y, v + tau_squared)
        pull = (weights**2 * ((y - mean) ** 2 + 1 / weights.sum(axis=0))).sum(axis=0)
        return np.asarray(pull > weights.sum(axis=0))

    # In these units no τ² exceeds the number of sites.
    scan = np.geomspace(1e-2 * np.minimum(v.min(axis=0), 1), 4.0 * len(y), 40)
    scan = np.vstack([np.zeros_like(scan[0]), scan])
    best, columns = np.argmin([deviance(row) for row in scan], axis=0), np.arange(y.shape[1])
    low, high = (scan[np.clip(best + step, 0, len(scan) - 1), columns] for step in (-1, 1))
    for _ in range(_BISECTIONS):
        rising = is_rising(middle := (low + high) / 2)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.asarray(low)
