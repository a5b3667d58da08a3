"""Each step of the method against a closed form, a general solver or finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, nnls
from scipy.spatial.distance import cdist
from scipy.stats import dirichlet

from metahunt.method.intervals.quantiles import conformal_quantile, scores_needed
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.paper.step4_regress.dirichlet import Likelihood, fit_dirichlet
from metahunt.method.sites.geometry import embed
from tests.method.sites import seeds


@pytest.mark.parametrize("shape", [(6, 40), (40, 6), (2100, 3)])
def test_the_embedding_keeps_inner_products_and_distances(shape):
    random = np.random.default_rng(0)
    functions, weights = random.normal(size=shape), random.dirichlet(np.ones(shape[1]))
    geometry = embed(functions, weights)
    points = geometry.points * geometry.unit
    assert_allclose(points @ points.T, functions * weights @ functions.T, atol=1e-12)
    expected = cdist(functions, functions, "sqeuclidean", w=weights)
    assert_allclose(geometry.squared_distances * geometry.unit**2, expected, rtol=1e-6, atol=1e-12)


@given(seeds, st.integers(1, 10))
def test_projections_lie_on_the_simplex_and_match_a_general_solver(random, n_vertices):
    vertices, points = random.normal(size=(n_vertices, 10)), random.normal(size=(8, 10))
    weights = project_onto_hull(points, vertices)
    assert weights.min() >= 0
    assert_allclose(weights.sum(axis=1), 1)
    if n_vertices > 1:
        start = project_onto_hull(points, vertices[:-1])
        assert_allclose(project_onto_hull(points, vertices, start), weights, atol=1e-9)
    for point, found in zip(points, weights, strict=True):
        # Non-negative least squares on the differences gives the weights, up to their scale.
        unscaled, _ = nnls(np.vstack([(vertices - point).T, np.ones(n_vertices)]), np.eye(11)[-1])
        assert_allclose(found, unscaled / unscaled.sum(), atol=1e-8)


@given(seeds, st.sampled_from([(0, 0), (1, 0.01)]))
def test_the_likelihoods_derivatives_match_finite_differences(random, penalties):
    likelihood = Likelihood(
        random.normal(size=(15, 2)), np.log(random.dirichlet([2, 2, 2], 15)), *penalties
    )
    flat = random.normal(0, 0.3, 6)

    def shaped(vector):
        return vector.reshape(3, 2).T

    gradient, hessian = likelihood.derivatives(shaped(flat))
    assert_allclose(gradient, approx_fprime(flat, lambda v: likelihood.loss(shaped(v))), atol=1e-4)
    slopes = approx_fprime(flat, lambda v: likelihood.derivatives(shaped(v))[0])
    assert_allclose(hessian, slopes, atol=1e-4)


def test_the_loss_is_the_dirichlet_density_up_to_a_constant():
    random = np.random.default_rng(0)
    design, weights = random.normal(size=(9, 2)), random.dirichlet([2, 2, 2], 9)
    coefficients = random.normal(size=(2, 3))
    density = sum(map(dirichlet.logpdf, weights, np.exp(design @ coefficients)))
    loss = Likelihood(design, np.log(weights)).loss(coefficients)
    assert -loss - np.log(weights).sum() == pytest.approx(density)


def test_dirichlet_regression_recovers_known_coefficients():
    random = np.random.default_rng(0)
    covariates, truth = random.normal(size=(4000, 1)), np.array([[2, 1.5, 2.5], [0.5, 0, -0.5]])
    weights = np.array([random.dirichlet(np.exp(truth[0] + x * truth[1])) for x in covariates])
    model = fit_dirichlet(covariates, weights)
    assert_allclose([model.intercept, model.slopes[0]], truth, atol=0.06)


@pytest.mark.parametrize(
    ("n", "alpha", "rank"),
    [(19, 0.05, 19), (18, 0.05, np.inf), (39, 0.05, 38), (9, 0.7, 3), (9, 0.1, 9), (4, 0.99, 1)],
)
def test_the_quantile_takes_the_conformal_rank_despite_rounding(n, alpha, rank):
    assert conformal_quantile(np.arange(n, 0, -1.0), alpha) == rank


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.07, 0.1, 0.2, 1 / 3])
def test_the_stated_number_of_scores_is_the_fewest_that_bound_an_interval(alpha):
    needed = scores_needed(alpha)
    assert conformal_quantile(np.ones(needed), alpha) == 1
    assert conformal_quantile(np.ones(needed - 1), alpha) == np.inf
