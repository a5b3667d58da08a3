"""Sites send unbiased, noisy functions. Shrinking happens once, here, where the noise is known."""

import numpy as np

from metahunt.method.sites.checks import Sites
from metahunt.method.sites.variances import between_sites
from metahunt.support.arrays import Array


def noise_in_the_means(sites: Sites, means: Array, functions: Array, shares: Array) -> Array:
    """Return the part (G,) of the sites' pooled `means` that is likely to be chance.

    This is James and Stein's rule for each stratum's wiggles about its own level, which is left
    alone. All strata shrink by one factor, or a small arm would be flatter than a large one.
    """
    wiggles, noise, lengths = np.zeros(len(means)), np.zeros(len(means)), np.zeros(len(means))
    for part in sites.parts:
        if total := (norm := sites.norm[part]).sum():
            wiggles[part] = means[part] - means[part] @ norm / total
            noise[part] = _noise(functions[:, part], shares, norm / total)
            lengths[part] = wiggles[part] ** 2 @ norm / total
    if sites.algorithm > 1:
        noise[:], lengths[:] = noise.sum(), lengths.sum()
    by_chance = np.divide(noise, lengths, out=0 * noise, where=lengths > 0).clip(0, 1)
    return np.asarray(wiggles * by_chance)


def _noise(functions: Array, shares: Array, norm: Array) -> float:
    """The sites' own scatter gives it. Noise in two directions or fewer is not worth shrinking."""
    wiggles = functions - (functions @ norm)[:, None]
    scatter = (wiggles - shares @ wiggles) * shares[:, None] * np.sqrt(norm)
    gram = scatter @ scatter.T if len(scatter) < len(norm) else scatter.T @ scatter
    if not (noise := np.trace(gram)):
        return 0.0
    return float(max(1 - 2 * np.square(gram / noise).sum(), 0) * noise)


def shrunk_functions(sites: Sites, predicted: Array) -> Array:
    """Draw each site towards its prediction, its level and its wiggles each by their own error."""
    of_level, at_a_point = sites.variances
    if not at_a_point.all():
        return sites.functions
    residuals = sites.functions - predicted
    level = (residuals @ sites.norm)[:, None]
    wiggles, of_wiggles = residuals - level, np.maximum(at_a_point - of_level, 0)
    kept_level = _reliability(level[:, 0] ** 2, of_level)
    kept_wiggles = _reliability(wiggles**2 @ sites.norm, of_wiggles)
    return predicted + kept_level * level + kept_wiggles * wiggles


def _reliability(squared_residuals: Array, variances: Array) -> Array:
    between = between_sites(squared_residuals, variances)
    total = between + variances
    return np.divide(between, total, out=np.ones(len(total)), where=total > 0)[:, None]
