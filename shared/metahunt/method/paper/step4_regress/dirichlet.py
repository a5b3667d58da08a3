"""Dirichlet regression of the sites' weights on their covariates, by Newton's method."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import digamma, gammaln

from metahunt.method.paper.step4_regress.softmax import (
    KernelSoftmax,
    LinearSoftmax,
    kernel_features,
    whitening,
)
from metahunt.support.arrays import Array

_BOUNDARY_SHIFT = 1e-4
_MOST_STEPS = 200
_LONGEST_STEP = 3.0  # in log concentration
_RUNAWAY = np.log(1e10)
# The fallback when the likelihood has no maximum: a unit ridge on the whitened slopes, and a
# small charge on the concentrations, which would otherwise grow without end on an exact fit.
_RIDGE = 1.0
_CONCENTRATION_CHARGE = 0.01
_KERNEL_PENALTIES = (10.0, 1.0, 0.1, 0.01)
_MOST_FEATURES = 30


@dataclass(frozen=True)
class Likelihood:
    """The negative log-likelihood of (q, K) coefficients, given an (m, q) design."""

    design: Array
    log_weights: Array
    ridge: float = 0.0
    charge: float = 0.0

    def loss(self, coefficients: Array) -> float:
        alpha = np.exp(self.design @ coefficients)
        misfit = (gammaln(alpha) - alpha * (self.log_weights - self.charge)).sum()
        penalty = self.ridge / 2 * (coefficients[1:] ** 2).sum()
        return float(misfit - gammaln(alpha.sum(axis=1)).sum() + penalty)

    def derivatives(self, coefficients: Array, *, convex: bool = False) -> tuple[Array, Array]:
        """Return the gradient and Hessian, flattened basis by basis.

        `convex` leaves out the Hessian's negative curvature, so that a step always descends.
        """
        design, (n_terms, n_bases) = self.design, coefficients.shape
        alpha = np.exp(design @ coefficients)
        total = alpha.sum(axis=1, keepdims=True)
        curvature = _trigamma(np.concatenate([alpha, total], axis=1))
        slope = alpha * (digamma(alpha) - digamma(total) - self.log_weights + self.charge)
        ridge = np.full(n_terms, self.ridge)
        ridge[0] = 0
        gradient = design.T @ slope + ridge[:, None] * coefficients

        coupling = (alpha * np.sqrt(curvature[:, -1:]))[:, :, None] * design[:, None, :]
        coupling = coupling.reshape(len(design), -1)
        hessian = -(coupling.T @ coupling)
        own = alpha**2 * curvature[:, :-1] + (np.maximum(slope, 0) if convex else slope)
        each = np.arange(n_bases)
        blocks = hessian.reshape(n_bases, n_terms, n_bases, n_terms)
        blocks[each, :, each, :] += (own.T[:, None, :] * design.T) @ design + np.diag(ridge)
        return gradient.T.ravel(), hessian


def fit_dirichlet(covariates: Array, weights: Array) -> LinearSoftmax:
    """Maximise the likelihood of (m, K) `weights`; penalise it only where it has no maximum."""
    rotation = whitening(covariates)
    design, log_weights = _with_intercept(covariates @ rotation), _shifted_logs(weights)
    # A site with leverage one, such as the only one of its level, can be fitted exactly.
    converged = False
    if (design**2).sum(axis=1).max() < len(design) * (1 - 1e-8):
        start = _first_guess(design, log_weights)
        coefficients, converged = minimise(Likelihood(design, log_weights), start)
    if not converged:
        coefficients, _ = minimise(Likelihood(design, log_weights, _RIDGE, _CONCENTRATION_CHARGE))
    return LinearSoftmax(coefficients[0], rotation @ coefficients[1:], 0.0 if converged else _RIDGE)


def fit_kernel_dirichlet(covariates: Array, weights: Array) -> KernelSoftmax:
    """Take the width and penalty with the highest marginal likelihood, by Laplace's method."""
    fits = []
    for features in kernel_features(covariates, _MOST_FEATURES):
        design, coefficients = _with_intercept(features.columns), None
        for penalty in _KERNEL_PENALTIES:
            likelihood = Likelihood(design, _shifted_logs(weights), penalty, _CONCENTRATION_CHARGE)
            coefficients, _ = minimise(likelihood, start=coefficients)
            _, hessian = likelihood.derivatives(coefficients, convex=True)
            volume = np.linalg.slogdet(hessian)[1] - coefficients[1:].size * np.log(penalty)
            surprise = round(likelihood.loss(coefficients) + volume / 2, 6)
            fits.append((surprise, features.model(coefficients[0], coefficients[1:], penalty)))
    return min(fits, key=lambda fit: fit[0])[1]


def minimise(likelihood: Likelihood, start: Array | None = None) -> tuple[Array, bool]:
    """Return the coefficients reached, and whether they are a minimum."""
    design = likelihood.design
    shape = (design.shape[1], likelihood.log_weights.shape[1])
    coefficients = np.zeros(shape) if start is None else start
    loss = likelihood.loss(coefficients)
    for _ in range(_MOST_STEPS):
        for convex in (False, True):
            gradient, hessian = likelihood.derivatives(coefficients, convex=convex)
            _, solution, indefinite = dposv(hessian, gradient)
            if not indefinite:
                break
        else:
            break
        step = solution.reshape(shape[::-1]).T
        # Newton's method converges quadratically, so the last full step all but squares this.
        if gradient @ solution < 1e-9 * len(design):
            return coefficients - step, True
        length = min(1.0, _LONGEST_STEP / np.abs(design @ step).max())
        while (trial := likelihood.loss(coefficients - length * step)) > loss:
            length /= 2
            if length < 1e-8:
                return coefficients, False
        coefficients, loss = coefficients - length * step, trial
        if (design @ coefficients).max() > _RUNAWAY:
            break
    return coefficients, False


def _first_guess(design: Array, log_weights: Array) -> Array:
    """Solve E[log weight] = ψ(alpha) - ψ(K) by least squares, on a whitened design.

    The inverse of ψ is Minka's approximation. Starting here saves a quarter of the steps.
    """
    regress = design.T / len(design)
    psi = digamma(log_weights.shape[1]) + design @ (regress @ log_weights)
    when_small = -1 / (np.minimum(psi, -2.22) + np.euler_gamma)
    alpha = np.where(psi >= -2.22, np.exp(psi) + 0.5, when_small)
    return np.asarray(regress @ np.log(alpha))


def _trigamma(x: Array) -> Array:
    """Five times as fast as SciPy's, and within 1e-6. It steers the steps, not where they end."""
    inverse = 1 / (x + 3)
    square = inverse * inverse
    tail = square * (1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30)))
    series = 1 + inverse / 2 + tail
    return np.asarray(1 / x**2 + 1 / (x + 1) ** 2 + 1 / (x + 2) ** 2 + inverse * series)


def _with_intercept(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])


def _shifted_logs(weights: Array) -> Array:
    log_total = np.log1p(weights.shape[1] * _BOUNDARY_SHIFT)
    return np.asarray(np.log(weights + _BOUNDARY_SHIFT) - log_total)
