"""How the features go together, which no profile says and a bend depends on.

Where two features go together, a site's errors in their slopes go against each other. So the error
curves show the correlations, once what independent features would give has been taken out.
"""

import numpy as np

from metahunt.method.balancing import entropy_balance
from metahunt.support.arrays import Array, Indices, Mask

_TRUSTED = 0.8  # a sandwich blurs correlations with the outcome's variance, so go only part way
_LEAST_EIGENVALUE = 0.1
_RIDGE = 1e-3


def joined(
    columns: Array,
    weights: Array,
    owners: Indices,
    is_line: Mask,
    slopes: Array,
    variances: Array,
    noise: Array,
) -> Array:
    """Tilt independent stand-ins until each column goes with the function as it does at the sites.

    `columns` are standardised lines and levels of the features `owners`, with the function's
    `slopes`. `variances` are the outcome's at each stand-in. `noise` (sites, curves, columns) holds
    the errors of the sites' slopes, scaled to one size, and is NaN where a site has no slope.
    """
    seen = columns.T * weights @ columns
    precision = np.asarray(np.linalg.inv(seen + 1e-6 * np.eye(len(slopes))), float)
    expected = precision @ (columns.T * (weights * variances) @ columns) @ precision
    # How one feature's levels go together is known from their shares.
    is_open = owners[:, None] != owners
    change = _beyond_chance(noise, _correlations(expected), is_open)
    scales = np.sqrt(np.diag(precision))
    sizes, axes = np.linalg.eigh(_correlations(precision) + change)
    floor = np.minimum(np.linalg.eigvalsh(_correlations(precision))[0], _LEAST_EIGENVALUE)
    wanted = _correlations(axes / sizes.clip(floor) @ axes.T / np.outer(scales, scales))
    wanted = seen + _TRUSTED * is_open * (wanted - seen)
    direction = slopes / (np.linalg.norm(slopes) or 1)
    together = columns * (columns @ direction)[:, None] - wanted @ direction
    moments = np.hstack([columns, 0.3 * (columns[:, is_line] ** 2 - 1), together])
    return entropy_balance(weights, moments, _RIDGE, evenly=0)


def _beyond_chance(noise: Array, expected: Array, is_open: Mask) -> Array:
    """Return how the errors' correlations depart from `expected`, as far as two halves agree."""
    halves = []
    for half in (noise[::2], noise[1::2]):
        known, own = ~np.isnan(half[:, 0]), np.nan_to_num(half).reshape(-1, len(expected))
        pairs = 1.0 * known.T @ known
        found = _correlations(own.T @ own / np.maximum(pairs, 1))
        halves.append((found - expected) * (pairs > 0) * is_open)
    both = np.mean(halves, axis=0)
    real = np.sum(halves[0] * halves[1]) / max(np.square(both).sum(), 1e-300)
    return np.asarray(both * max(real, 0))


def _correlations(covariance: Array) -> Array:
    scales = np.sqrt(np.diag(covariance).clip(1e-300))
    return np.asarray(covariance / scales[:, None] / scales)
