"""Bold members: bases and a softmax weight model, fitted together by least squares.

d-fSPA takes single noisy sites for its bases. Starting from its answer, this lets every site
inform every basis. Given the weights the bases are a ridge solution, so only the weight model's
coefficients need an optimiser.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.optimize import minimize

from metahunt.method.blend.components import Components
from metahunt.method.paper.step1_denoise import Denoising
from metahunt.method.paper.step2_hunt import hunt_bases
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax, canonical
from metahunt.method.sites.geometry import embed, gather
from metahunt.support.arrays import Array

LossAndGradient = Callable[[Array], tuple[float, Array]]

_BASIS_RIDGE = 0.1  # a tenth of a site at the centre, for each basis
_INTERCEPT_SHARE = 0.01


def misfit(design: Array, scores: Array, precision: Array, ridges: Array) -> LossAndGradient:
    """Return the penalised squared error of flat coefficients, with the best bases for them.

    `ridges` is (1 + p, K), like the coefficients. A fit asks for this loss thousands of times, and
    on arrays so small each call to NumPy counts. Hence the work in place, and `dot` for `@`.
    NumPy reduces short rows slowly, so they are summed by a product with ones.
    """
    shape, flat_ridges, ones = ridges.shape, ridges.ravel(), np.ones((ridges.shape[1],) * 2)
    by_basis, by_score = (precision[:, None].repeat(n, 1) for n in (shape[1], scores.shape[1]))

    def loss_and_gradient(flat: Array) -> tuple[float, Array]:
        weights = design.dot(flat.reshape(shape))
        weights -= np.maximum.reduce(weights.T.copy())[:, None]
        np.exp(weights, weights)
        weights /= weights.dot(ones)
        bases = basis_mixing(weights, by_basis).dot(scores)
        residuals = weights.dot(bases)
        residuals -= scores
        weighted = residuals * by_score
        pull = weighted.dot(bases.T)
        pull *= weights
        weights *= pull.dot(ones)
        pull -= weights
        held = flat_ridges * flat
        loss = np.vdot(weighted, residuals) + _BASIS_RIDGE * np.vdot(bases, bases)
        return float(loss + held.dot(flat)) / 2, design.T.dot(pull).ravel() + held

    return loss_and_gradient


def descend(loss: LossAndGradient, start: Array) -> Array:
    """Return the point at which a step of L-BFGS-B lowers the loss by less than a share of 1e-7."""
    # `jac=True` would remember the last point too, but compares points far more slowly.
    at = lru_cache(1)(lambda point: loss(np.frombuffer(point)))
    found = minimize(
        lambda point: at(point.tobytes())[0],
        start,
        jac=lambda point: at(point.tobytes())[1],
        method="L-BFGS-B",
        options={"ftol": 1e-7, "maxiter": 200},
    )
    return np.asarray(found.x)


def basis_mixing(weights: Array, precision: Array) -> Array:
    """Return (K, n): the ridge solution for each basis, as a sum of the centred sites.

    `precision` has a row a site, and broadcasts against the (n, K) `weights`.
    """
    weighted = (weights * precision).T
    identity, ridge = _identity_and_ridge(len(weighted))
    inverse = dgesv(weighted.dot(weights) + ridge, identity)[2]
    mixing: Array = inverse.copy().dot(weighted)
    return mixing


@cache
def _identity_and_ridge(size: int) -> tuple[Array, Array]:
    return np.eye(size, order="F"), _BASIS_RIDGE * np.eye(size)


def refine(
    sites: Components, settings: list[tuple[int, float]], denoising: Denoising | None
) -> Iterator[tuple[LinearSoftmax, Array]]:
    """Yield the weight model and the (K, n) bases for each number of bases and penalty."""
    covariates, scores, precision = canonical(
        sites.covariates, sites.scores, sites.precision[:, None]
    )
    design = np.column_stack([np.ones(len(scores)), covariates])
    if denoising and denoising.radius:
        denoising = replace(denoising, radius=denoising.radius / sites.unit)
    vertices = _hunted_vertices(scores, max(size for size, _ in settings), denoising)

    reached: dict[int, Array] = {}
    for size, penalty in settings:
        ridges = np.full((design.shape[1], size), penalty)
        ridges[0] *= _INTERCEPT_SHARE
        if size not in reached:
            logs = np.log(project_onto_hull(scores, vertices[:size][-1]) + 0.05)
            ratios = logs - logs.mean(axis=1, keepdims=True)
            gram = design.T @ design + np.diag(ridges[:, 0])
            reached[size] = np.linalg.solve(gram, design.T @ ratios)
        start = reached[size]
        loss = misfit(design, scores, precision[:, 0], ridges[:, : start.shape[1]])
        reached[size] = coefficients = descend(loss, start.ravel()).reshape(start.shape)
        model = LinearSoftmax(coefficients[0], coefficients[1:], penalty)
        offsets = basis_mixing(model.predict(sites.covariates), sites.precision[:, None])
        yield model, offsets + np.outer(1 - offsets.sum(axis=1), sites.centre)


def _hunted_vertices(scores: Array, most: int, denoising: Denoising | None) -> list[Array]:
    """Run d-fSPA on the centred functions beside a constant, and return its bases for each K."""
    lifted = np.column_stack([scores, np.ones(len(scores))])
    geometry = embed(lifted, np.ones(lifted.shape[1]))
    runs = hunt_bases(geometry, gather(geometry, np.arange(len(scores))), most, denoising)
    return [hunt.mixing @ scores for run in runs for hunt in run]
