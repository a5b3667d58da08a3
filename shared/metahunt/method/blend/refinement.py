"""Bold members: bases and a softmax weight model, fitted together by least squares.

d-fSPA takes single noisy sites for its bases. Starting from its answer, this lets every site
inform every basis. Given the weights the bases are a ridge solution, so only the weight model's
coefficients need an optimiser.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from metahunt.arrays import Array
from metahunt.method.blend.components import Components
from metahunt.method.paper.step1_denoise import Denoising
from metahunt.method.paper.step2_hunt import hunt_bases
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax, canonical, softmax
from metahunt.method.sites.geometry import embed, gather

_BASIS_RIDGE = 0.1  # a tenth of a site at the centre, for each basis
_INTERCEPT_SHARE = 0.01


@dataclass(frozen=True)
class Misfit:
    """The penalised squared error of (1 + p, K) coefficients, with the best bases for them."""

    design: Array
    scores: Array
    precision: Array
    penalty: float

    def __call__(self, flat: Array) -> tuple[float, Array]:
        """Return the loss and its gradient."""
        coefficients = flat.reshape(self.design.shape[1], -1)
        weights = softmax(self.design @ coefficients)
        bases = basis_mixing(weights, self.precision) @ self.scores
        residuals = weights @ bases - self.scores
        weighted = residuals * self.precision[:, None]
        pull = weighted @ bases.T * weights
        pull -= weights * pull.sum(axis=1, keepdims=True)
        held = self.ridges()[:, None] * coefficients
        loss = np.vdot(weighted, residuals) + _BASIS_RIDGE * np.vdot(bases, bases)
        return float(loss + np.vdot(held, coefficients)) / 2, (self.design.T @ pull + held).ravel()

    def ridges(self) -> Array:
        ridges = np.full(self.design.shape[1], self.penalty)
        ridges[0] *= _INTERCEPT_SHARE
        return ridges


def basis_mixing(weights: Array, precision: Array) -> Array:
    """Return (K, n): the ridge solution for each basis, as a sum of the centred sites."""
    weighted = weights.T * precision
    return np.linalg.inv(weighted @ weights + _BASIS_RIDGE * np.eye(len(weighted))) @ weighted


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
        misfit = Misfit(design, scores, precision[:, 0], penalty)
        if size not in reached:
            logs = np.log(project_onto_hull(scores, vertices[:size][-1]) + 0.05)
            ratios = logs - logs.mean(axis=1, keepdims=True)
            reached[size] = np.linalg.solve(
                design.T @ design + np.diag(misfit.ridges()), design.T @ ratios
            )
        found = minimize(
            misfit,
            reached[size].ravel(),
            jac=True,
            method="L-BFGS-B",
            options={"ftol": 1e-7, "maxiter": 200},
        )
        reached[size] = coefficients = found.x.reshape(design.shape[1], -1)
        model = LinearSoftmax(coefficients[0], coefficients[1:], penalty)
        offsets = basis_mixing(model.predict(sites.covariates), sites.precision)
        yield model, offsets + np.outer(1 - offsets.sum(axis=1), sites.centre)


def _hunted_vertices(scores: Array, most: int, denoising: Denoising | None) -> list[Array]:
    """Run d-fSPA on the centred functions beside a constant, and return its bases for each K."""
    lifted = np.column_stack([scores, np.ones(len(scores))])
    geometry = embed(lifted, np.ones(lifted.shape[1]))
    runs = hunt_bases(geometry, gather(geometry, np.arange(len(scores))), most, denoising)
    return [hunt.mixing @ scores for run in runs for hunt in run]
