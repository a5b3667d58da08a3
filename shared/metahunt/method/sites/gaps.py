"""Filling a site's gaps with its own offset plus the other sites' value there.

A filled value lets the site take part in a fit. It is no evidence, so it never gives a score.
Each stratum, such as one arm at one time, has offsets of its own.
"""

import numpy as np

from metahunt.support.arrays import Array, Mask

_MOST_ROUNDS = 500
_FAINT = 1e-9  # a site may have values only where nobody is


def own_weights(gaps: Mask, grid_weights: Array) -> Array:
    """Return (m, G) weights that average each site over the points where it has a value, if any."""
    weights = ~gaps * (grid_weights + _FAINT / len(grid_weights))
    totals = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights / np.where(totals > 0, totals, 1))


def fill_gaps(functions: Array, gaps: Mask, grid_weights: Array, precision: Array) -> Array:
    """Where no site has a value, each gets its own average, which keeps the arithmetic finite."""
    if not gaps.any():
        return functions
    offsets, values = two_way_fit(functions, gaps, grid_weights, precision)
    filled = offsets[:, None] + values
    if (unsupported := gaps.all(axis=0)).any():
        averages = (own_weights(gaps, grid_weights) * np.where(gaps, 0, functions)).sum(axis=1)
        filled[:, unsupported] = averages[:, None]
    return np.where(gaps, filled, functions)


def two_way_fit(
    functions: Array, gaps: Mask, grid_weights: Array, precision: Array
) -> tuple[Array, Array]:
    """Return offsets (m,) and values (G,) by least squares. What stands in the gaps is ignored."""
    known = np.where(gaps, 0, functions)
    along, across = own_weights(gaps, grid_weights), ~gaps * precision[:, None]
    across /= np.where(across.any(axis=0), across.sum(axis=0), 1)
    site_means, point_means = (along * known).sum(axis=1), (across * known).sum(axis=0)
    offsets, close_enough = np.zeros(len(known)), 1e-13 * np.abs(known).max()
    for _ in range(_MOST_ROUNDS):
        values = point_means - offsets @ across
        offsets, earlier = site_means - along @ values, offsets
        if np.abs(offsets - earlier).max() <= close_enough:
            break
    return offsets, values
