"""Whether several functionals have one value, such as a treatment's effect in each subgroup."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from metahunt.method.functionals import Measure
from metahunt.method.measuring.estimates import fewest_of, moves_of, shared_variance
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.variances import smoothed
from metahunt.method.summary.random_effects import pool


def p_of_equality(sites: Sites, measures: Sequence[Measure]) -> float | None:
    """Set each against the first within the sites, pool that, and join the tests by Simes's rule.

    Return None if too few sites have values for any two.
    """
    first, *others = measures
    tests = sorted(filter(None, (_p_of_difference(sites, own, first) for own in others)))
    return min((p * len(tests) / rank for rank, p in enumerate(tests, 1)), default=None)


def _p_of_difference(sites: Sites, *pair: Measure) -> float | None:
    values = np.subtract(*(own.of_sites(sites.functions, sites.has_value) for own in pair))
    if np.count_nonzero(~np.isnan(values)) < fewest_of(len(values)):
        return None
    moves = np.subtract(*(moves_of(sites, own) for own in pair))
    stated = np.square(moves).sum(axis=1, keepdims=True) + 0 * values
    pooled = pool(values, smoothed(stated, sites.sizes))
    variance = pooled.variance + sum(
        shared_variance(sites, own, pooled.shares[:, 0]) for own in pair
    )
    if not variance[0] > 1e-18 * np.square(sites.functions).max():  # as when all are flat
        return None
    return max(
        2 * stdtr(pooled.counts - 1, -abs(pooled.estimate) / np.sqrt(variance)).item(), 1e-300
    )
