"""Dirichlet regression of the sites' weights on their covariates, by Newton's method."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import digamma, gammaln, softmax, zeta

from metahunt.arrays import Array

_BOUNDARY_SHIFT = 1e-4
_MOST_STEPS = 200
_LONGEST_STEP = 3.0  # in log concentration
_RUNAWAY = np.log(1e10)
# The fallback when the likelihood has no maximum: a unit ridge on the whitened slopes, and a
# small charge on the concentrations, which would otherwise grow without end on an exact fit.
_RIDGE = 1.0
_CONCENTRATION_CHARGE = 0.01


@dataclass(frozen=True)
class DirichletModel:
    """log alpha = intercept + (covariates - centre) @ slopes, with one column a basis."""

    centre: Array
    intercept: Array
    slopes: Array
    penalised: bool

    def predict(self, covariates: Array) -> Array:
        """Return the expected weights, (targets, K)."""
        with np.errstate(over="ignore", invalid="ignore"):
            scores = np.nan_to_num(self.intercept + (covariates - self.centre) @ self.slopes)
            return np.asarray(softmax(scores, axis=1))

    @property
    def coefficients(self) -> Array:
        """(1 + p, K), on the covariates as given."""
        return np.vstack([self.intercept - self.centre @ self.slopes, self.slopes])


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
        slope = alpha * (digamma(alpha) - digamma(total) - self.log_weights + self.charge)
        ridge = np.full(n_terms, self.ridge)
        ridge[0] = 0
        gradient = design.T @ slope + ridge[:, None] * coefficients

        coupling = (alpha * np.sqrt(zeta(2, total)))[:, :, None] * design[:, None, :]
        coupling = coupling.reshape(len(design), -1)
        hessian = -(coupling.T @ coupling)
        own = alpha**2 * zeta(2, alpha) + (np.maximum(slope, 0) if convex else slope)
        each = np.arange(n_bases)
        blocks = hessian.reshape(n_bases, n_terms, n_bases, n_terms)
        blocks[each, :, each, :] += (own.T[:, None, :] * design.T) @ design + np.diag(ridge)
        return gradient.T.ravel(), hessian


def fit_dirichlet(covariates: Array, weights: Array) -> DirichletModel:
    """Maximise the likelihood of (m, K) `weights`; penalise it only where it has no maximum."""
    n_sites, n_bases = weights.shape
    centre, whitening = _whitening(covariates)
    if n_bases == 1:
        return DirichletModel(centre, np.zeros(1), np.zeros((len(centre), 1)), penalised=False)
    design = np.column_stack([np.ones(n_sites), (covariates - centre) @ whitening])
    log_weights = np.log((weights + _BOUNDARY_SHIFT) / (1 + n_bases * _BOUNDARY_SHIFT))

    # A site with leverage one, such as the only one of its level, can be fitted exactly.
    converged = False
    if (design**2).sum(axis=1).max() < n_sites * (1 - 1e-8):
        coefficients, converged = _minimise(Likelihood(design, log_weights))
    if not converged:
        coefficients, _ = _minimise(Likelihood(design, log_weights, _RIDGE, _CONCENTRATION_CHARGE))
    return DirichletModel(centre, coefficients[0], whitening @ coefficients[1:], not converged)


def _whitening(covariates: Array) -> tuple[Array, Array]:
    """Return the centre, and a map onto uncorrelated columns of unit variance."""
    centre = covariates.mean(axis=0)
    spread = np.ptp(covariates, axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf  # a constant column gets no slope
    _, lengths, directions = np.linalg.svd((covariates - centre) / spread, full_matrices=False)
    real = lengths > 1e-7 * lengths.max(initial=0)
    return centre, directions[real].T / lengths[real] * np.sqrt(len(covariates)) / spread[:, None]


def _minimise(likelihood: Likelihood) -> tuple[Array, bool]:
    """Return the coefficients reached, and whether they are a minimum."""
    design = likelihood.design
    coefficients = np.zeros((design.shape[1], likelihood.log_weights.shape[1]))
    loss = likelihood.loss(coefficients)
    for _ in range(_MOST_STEPS):
        for convex in (False, True):
            gradient, hessian = likelihood.derivatives(coefficients, convex=convex)
            _, solution, indefinite = dposv(hessian, gradient)
            if not indefinite:
                break
        else:
            break
        step = solution.reshape(coefficients.shape[::-1]).T
        descent = float(gradient @ solution)
        # Newton's method converges quadratically, so the last full step all but squares this.
        if descent < 1e-9 * len(design):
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
