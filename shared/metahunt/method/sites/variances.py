"""How much of the sites' differences is sampling error, and so how much each site counts."""

import numpy as np

from metahunt.errors import InputError
from metahunt.support.arrays import LARGEST_ERROR, Array, Curves, Mask, refuse_entries

# However alike the sites look, none counts for more than eleven typical ones.
_LEAST_BETWEEN = 0.1
_MOST_OVER_TYPICAL = 10


def check_curves(errors: object, gaps: Mask) -> Curves:
    """Return (m, R, G) curves: zero at a gap, and all NaN for a site that has none."""
    try:
        with np.errstate(over="ignore"):
            curves = np.array(errors, dtype=np.float32, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError("errors must hold numbers only, and as many curves a site.") from None
    if curves.ndim != 3 or curves.shape[::2] != gaps.shape or not curves.size:
        raise InputError(
            f"errors has shape {curves.shape}. Give ({len(gaps)}, R, {gaps.shape[1]}): R curves on "
            "the grid for each site."
        )
    for site, own in enumerate(curves):
        if np.isnan(own[:, ~gaps[site]]).all():
            own[:] = np.nan
            continue
        own[:, gaps[site]] = 0
        complaint = f"is not a number within ±{LARGEST_ERROR:g}. Give one, or NaN for all the site"
        refuse_entries(~(np.abs(own) <= LARGEST_ERROR), f"errors[{site}]", complaint)
    return curves


def sampling_variances(errors: Curves, weights: Array) -> Array:
    """Return (2, m): the variance of each site's mean, and its mean variance at a point.

    `weights` (m, G) are each site's own. A site without curves has NaN.
    """
    found = np.empty((2, len(errors)))
    for site, (curves, own) in enumerate(zip(errors, weights, strict=True)):
        exact = curves.astype(np.float64)
        found[:, site] = np.square(exact @ own).sum(), np.einsum("rg,rg->g", exact, exact) @ own
    return found


def smoothed(variances: Array, sizes: Array | None) -> Array:
    """Return c / n for each site, or without sizes its own variance. Each column stands alone.

    A site's own variance is noisy, and low just where its few events make its estimate low. So
    weighing by it would pull every rare risk down. Only a site that is far noisier than its size
    implies keeps the excess. NaN is unknown, and a column with nothing known gives zeros.
    """
    if sizes is None:
        return np.where(variances > 0, variances, typical(variances))
    per_person, known = variances * sizes[:, None], ~np.isnan(variances)
    most = _MOST_OVER_TYPICAL * typical(per_person)
    shared = np.nansum(np.minimum(per_person, most), axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.asarray((shared + np.fmax(per_person - most, 0)) / sizes[:, None])


def typical(variances: Array) -> Array:
    """Return the median of each column's positive entries, or zero if it has none."""
    ascending = np.sort(np.where(variances > 0, variances, np.inf), axis=0)
    counts = (variances > 0).sum(axis=0)
    middle = np.take_along_axis(ascending, np.array([(counts - 1) // 2, counts // 2]), 0)
    return np.where(counts > 0, middle.mean(axis=0), 0)


def between_sites(squared_residuals: Array, variances: Array) -> float:
    """Return τ²: what sampling error leaves of the sites' squared distances from their centre."""
    usual = float(np.median(variances))
    excess = squared_residuals * len(variances) / max(len(variances) - 1, 1) - variances
    found = np.average(excess, weights=relative_precision(variances, usual))
    return max(float(found), _LEAST_BETWEEN * usual)


def relative_precision(variances: Array, between: float) -> Array:
    """Return 1 / (τ² + variance), as a multiple of a typical site's."""
    total = between + variances
    return np.asarray(np.median(total) / total) if total.all() else np.ones(len(total))


def precision_of(functions: Array, variances: Array, norm: Array) -> Array:
    """Return each site's weight: 1 / (τ² + its sampling variance), near one for a typical site."""
    first = relative_precision(variances, float(np.median(variances)))
    residuals = functions - first @ functions / first.sum()
    return relative_precision(variances, between_sites(residuals**2 @ norm, variances))
