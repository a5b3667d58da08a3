"""Aggregates of the sites that use no covariates, as weights over the sites."""

import numpy as np

from metahunt.method.paper.step3_project import minimise_on_simplex
from metahunt.method.sites.geometry import squared_norms
from metahunt.support.arrays import Array

_ADDED_AT_ONCE = 20


def plain_mean(points: Array) -> Array:
    return np.full(len(points), 1 / len(points))


def minimax_regret(points: Array) -> Array:
    """Minimise q'Γq - q'diag(Γ) on the simplex (Zhang, Huang and Imai, 2024).

    That is the centre of the smallest ball around the sites. Only sites on the ball carry weight,
    so the problem is solved on a few, and those left outside are added until none is.
    """
    centred = points - points.mean(axis=0)
    norms = squared_norms(centred)
    weights: Array = (np.arange(len(points)) == norms.argmax()).astype(np.float64)
    for _ in range(len(points)):
        distances = squared_norms(centred - weights @ centred)
        outside = np.flatnonzero(distances > weights @ distances + 1e-8 * norms.max())
        if not len(outside):
            break
        farthest = outside[np.argsort(distances[outside])[-_ADDED_AT_ONCE:]]
        active = np.union1d(np.flatnonzero(weights), farthest)
        # The ridge keeps the system solvable when these sites are affinely dependent.
        gram = centred[active] @ centred[active].T + 1e-10 * norms.max() * np.eye(len(active))
        weights[active] = minimise_on_simplex(gram, norms[None, active] / 2, weights[None, active])
    return weights
