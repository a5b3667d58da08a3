"""Sites send unbiased, noisy functions. Shrinking happens once, here, where the noise is known."""

import numpy as np

from metahunt.arrays import Array
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.variances import between_sites, relative_precision


def precision_of(functions: Array, variances: Array, norm: Array) -> Array:
    """Return each site's weight: 1 / (τ² + its sampling variance), near one for a typical site."""
    first = relative_precision(variances, float(np.median(variances)))
    residuals = functions - first @ functions / first.sum()
    return relative_precision(variances, between_sites(residuals**2 @ norm, variances))


def noise_in_the_mean(mean: Array, functions: Array, shares: Array, norm: Array) -> Array:
    """Return the part (G,) of the sites' pooled `mean` that is likely to be chance.

    This is James and Stein's rule for the mean's wiggles about its level, which is left alone. The
    sites' own scatter gives the error. Noise in two directions or fewer is not worth shrinking.
    """
    wiggles = functions - (functions @ norm)[:, None]
    mean = mean - mean @ norm
    scatter = (wiggles - shares @ wiggles) * shares[:, None] * np.sqrt(norm)
    gram = scatter @ scatter.T if len(scatter) < len(mean) else scatter.T @ scatter
    noise, length = np.trace(gram), mean**2 @ norm
    if not (noise and length):
        return np.zeros_like(mean)
    directions = 1 / np.square(gram / noise).sum()
    return np.asarray(mean * np.clip((1 - 2 / directions) * noise / length, 0, 1))


def shrunk_functions(sites: Sites, predicted: Array) -> Array:
    """Draw each site towards its prediction, its level and its wiggles each by their own error."""
    of_level, at_a_point = sites.variances
    if not at_a_point.all():
        return sites.functions
    residuals = sites.functions - predicted
    level = (residuals @ sites.norm)[:, None]
    wiggles, of_wiggles = residuals - level, np.maximum(at_a_point - of_level, 0)
    kept_level = _reliability(level[:, 0] ** 2, of_level)
    return (
        predicted + kept_level * level + _reliability(wiggles**2 @ sites.norm, of_wiggles) * wiggles
    )


def _reliability(squared_residuals: Array, variances: Array) -> Array:
    between = between_sites(squared_residuals, variances)
    total = between + variances
    return np.divide(between, total, out=np.ones(len(total)), where=total > 0)[:, None]
