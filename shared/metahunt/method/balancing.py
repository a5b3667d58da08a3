"""Weights over the grid that match a population's moments."""

import numpy as np

from metahunt.support.arrays import Array

_RIDGE = 1e-3
_MOST_STEPS = 100


def entropy_balance(
    weights: Array, moments: Array, ridge: float = _RIDGE, evenly: float = 0.01
) -> Array:
    """Tilt `weights` until the (G, terms) `moments` average zero, or as near as `ridge` lets them.

    The share `evenly` is first spread over all points. Newton's method reaches the last digits, so
    another machine recomputes the same weights.
    """
    prior = np.log((1 - evenly) * weights + evenly / len(weights))

    def dual(tilt: Array) -> tuple[float, Array]:
        scores = prior + moments @ tilt
        tilted = np.exp(scores - scores.max())
        return scores.max() + np.log(tilted.sum()) + ridge / 2 * tilt @ tilt, tilted / tilted.sum()

    tilt = np.zeros(moments.shape[1])
    value, tilted = dual(tilt)
    for _ in range(_MOST_STEPS):
        centred = moments - (mean := tilted @ moments)
        curvature = centred.T * tilted @ centred + ridge * np.eye(len(tilt))
        step = np.linalg.lstsq(curvature, mean + ridge * tilt, rcond=1e-15)[0]
        while (found := dual(tilt - step))[0] > value + 1e-12 * (1 + abs(value)):
            step /= 2
        tilt, (value, tilted) = tilt - step, found
        if np.abs(step).max(initial=0) < 1e-9:
            break
    return tilted
