"""The default estimator."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime, minimize, rosen, rosen_der
from scipy.special import softmax
from sklearn.linear_model import Ridge

from metahunt import MetaHunt, MetaHuntWarning
from metahunt.method.blend.components import Components
from metahunt.method.blend.hedges import subset_hedge
from metahunt.method.blend.refinement import descend, misfit
from tests.method.sites import BASES, seeds, simulate

W, F = simulate(40)


def error(predicted, truth):
    return np.mean((predicted - truth) ** 2)


@pytest.mark.slow
def test_with_noisy_sites_it_has_a_fraction_of_the_published_methods_error():
    errors = []
    for seed in range(8):
        (covariates, truth), random = simulate(260, seed, noise=0), np.random.default_rng(seed)
        noisy = truth[:60] + random.normal(0, 1.5, (60, 12))
        models = MetaHunt(), MetaHunt("paper", n_bases=3, denoise=False)
        errors.append(
            [
                error(m.fit(covariates[:60], noisy).predict(covariates[60:]), truth[60:])
                for m in models
            ]
        )
    auto, paper = np.mean(errors, axis=0)
    assert auto < paper / 2


@pytest.mark.study
@pytest.mark.parametrize("n_sites", [12, 36])
def test_covariates_that_are_noise_cost_less_than_a_tenth(n_sites):
    errors = []
    for seed in range(60):
        _, functions = simulate(n_sites + 100, seed, noise=0.5)
        noise = np.random.default_rng([1, seed]).normal(size=(n_sites + 100, 3))
        predicted = MetaHunt().fit(noise[100:], functions[100:]).predict(noise[:100])
        errors.append(
            [error(p, functions[:100]) for p in (predicted, functions[100:].mean(axis=0))]
        )
    assert np.divide(*np.mean(errors, axis=0)) < 1.1


@pytest.mark.slow
def test_one_site_unlike_all_others_is_named_and_costs_little():
    (targets, truth), spoilt = simulate(200, seed=1), F + 50 * (np.arange(40) == 7)[:, None]
    with pytest.warns(MetaHuntWarning, match=r"places \[7\]"):
        model = MetaHunt().fit(W, spoilt)
    assert error(model.predict(targets), truth) < 1.2 * error(
        MetaHunt().fit(W, F).predict(targets), truth
    )


def test_contributions_sum_to_one_and_rebuild_the_prediction():
    model = MetaHunt().fit(W, F, sample_sizes=range(10, 50))
    parts = model.contributions(W[:5])
    assert_allclose(parts.sum(axis=1), 1)
    assert_allclose(parts @ F, model.predict(W[:5]))
    assert sum(model.shares_.values()) == pytest.approx(1)


@pytest.mark.slow
def test_it_reports_bases_near_the_true_ones_and_weights_on_the_simplex():
    model = MetaHunt(n_bases=3).fit(*simulate(200, noise=0.5))
    assert max(min(error(basis, true) for basis in model.bases_) for true in BASES) < 0.1
    assert model.weights_.min() >= 0
    assert_allclose(model.weights_.sum(axis=1), 1)


@pytest.mark.parametrize("n_bases", [1, 2, 4])
def test_a_given_number_of_bases_confines_the_predictions(n_bases):
    model = MetaHunt(n_bases=n_bases).fit(W, F)
    assert model.bases_.shape == (n_bases, 12)
    together = np.vstack([model.bases_, model.predict(W)])
    assert np.linalg.matrix_rank(together - together[0], tol=1e-7) == n_bases - 1


def test_sites_count_by_their_precision_in_the_default_only():
    sizes, nothing = np.array([10] * 20 + [990] * 20), np.empty((40, 0))
    expected = np.average(F, axis=0, weights=1 / (0.5 + 0.5 * 500 / sizes))
    assert_allclose(MetaHunt().fit(nothing, F, sample_sizes=sizes).predict(nothing)[0], expected)
    assert_allclose(
        *(MetaHunt("paper").fit(W, F, sample_sizes=n).predict(W) for n in (sizes, None))
    )


@settings(max_examples=8)
@given(seeds)
@pytest.mark.slow
def test_the_order_of_sites_and_grid_points_does_not_matter(random):
    covariates, functions = simulate(30, seed=random)
    sites, points, folds = random.permutation(30), random.permutation(12), np.arange(30) % 5
    first = MetaHunt().fit(covariates, functions, folds=folds).predict_interval(W[:3])
    second = MetaHunt().fit(covariates[sites], functions[sites][:, points], folds=folds[sites])
    assert_allclose(second.predict_interval(W[:3]).upper, first.upper[:, points], atol=1e-7)


AWKWARD = {
    "two sites": (W[:2], F[:2]),
    "five sites": (W[:5], F[:5]),
    "one grid point": (W, F[:, :1]),
    "a site with no effect": (W, np.outer(np.maximum(W[:, 0], 0), BASES[0])),
    "one site apart": (W, np.vstack([F[:1], np.zeros((39, 12))])),
    "a huge offset": (W, F + 1e9),
    "a rare level": (pd.DataFrame({"kind": ["rare"] + ["common"] * 39}), F),
    "more covariates than sites": (np.random.default_rng(0).normal(size=(12, 40)), F[:12]),
}


@pytest.mark.parametrize("settings", [{}, {"n_bases": 3, "conformal": "cv+"}])
@pytest.mark.parametrize(("covariates", "functions"), AWKWARD.values(), ids=AWKWARD)
@pytest.mark.slow
def test_awkward_input_is_fitted_no_worse_than_by_the_mean(covariates, functions, settings):
    model = MetaHunt(**settings).fit(covariates, functions)
    interval = model.predict_interval(covariates, alpha=0.4)
    assert error(interval.estimate, functions) <= functions.var(axis=0).mean() * (1 + 1e-9)
    assert np.isfinite([interval.lower, interval.upper]).all()
    assert_allclose(model.weights_.sum(axis=1), 1)


def test_a_far_target_stays_near_the_sites():
    predicted = MetaHunt().fit(W, F).predict([[1e6, -1e6], [1e308, 1e308]])
    assert np.abs(predicted - F.mean(axis=0)).max() < np.ptp(F, axis=0).max()


@pytest.mark.slow
def test_selected_covariates_are_the_only_ones_that_it_uses():
    frame = pd.DataFrame(np.column_stack([W, np.random.default_rng(3).normal(size=(40, 3))]))
    model = MetaHunt(select_covariates=True, conformal="none").fit(frame, F)
    kept = frame[[int(name) for name in model.covariates_]]
    assert kept.shape[1] < 5
    assert_allclose(model.predict(frame), MetaHunt().fit(kept, F).predict(kept))


def random_misfit(random):
    sites = random.normal(size=(15, 3)), random.normal(size=(15, 4)), random.random(15)
    return misfit(*sites, ridges=random.random((3, 3)))


@given(seeds)
def test_the_refinements_gradient_matches_finite_differences(random):
    loss, flat = random_misfit(random), random.normal(size=9)
    assert_allclose(loss(flat)[1], approx_fprime(flat, lambda v: loss(v)[0]), atol=1e-5)


@given(seeds, st.sampled_from([1, 1000]))
def test_the_refinements_loss_is_that_of_a_weighted_ridge_regression(random, steepness):
    design, scores, precision = random.normal(size=(15, 3)), F[:15, :4], random.random(15)
    ridges, coefficients = random.random((3, 5)), steepness * random.normal(size=(3, 5))
    weights = softmax(design @ coefficients, axis=1)
    ridge = Ridge(0.1, fit_intercept=False).fit(weights, scores, precision)
    squares = precision @ (ridge.predict(weights) - scores) ** 2
    expected = squares.sum() + 0.1 * (ridge.coef_**2).sum() + (ridges * coefficients**2).sum()
    found, _ = misfit(design, scores, precision, ridges)(coefficients.ravel())
    assert found == pytest.approx(expected / 2, rel=1e-12)


@pytest.mark.parametrize("kind", ["misfit", "endless valley", "wrong gradient"])
def test_descent_takes_the_very_steps_of_scipys_minimize(kind):
    random = np.random.default_rng(0)
    loss = {
        "misfit": random_misfit(random),
        "endless valley": lambda v: (rosen(v), rosen_der(v)),
        "wrong gradient": lambda v: (v @ v, -v),
    }[kind]
    start = random.normal(size=60 if kind == "endless valley" else 9)
    options = {"ftol": 1e-7, "maxiter": 200}
    expected = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    assert_array_equal(descend(loss, start), expected)


def test_the_subset_hedge_is_the_bayesian_average_written_out():
    X, y = W[:15] - W[:15].mean(axis=0), F[:15, :1] - F[:15, 0].mean()
    odds, fits = [1.0], [np.zeros_like(y)]
    for size, count in ((1, 2), (2, 1)):
        for subset in combinations(range(2), size):
            for signal in (0.03, 0.1, 0.3, 1, 3, 10):
                covariance = np.eye(15) + signal * X[:, subset] @ X[:, subset].T
                left = np.linalg.solve(covariance, y)
                factor = (
                    np.linalg.det(covariance) ** -0.5 * (np.vdot(y, left) / np.vdot(y, y)) ** -7
                )
                odds.append(factor / (2 * count * 6))
                fits.append(y - left)
    sites = Components(None, np.ones(15), None, X, y, np.full(15, 1 / 15), None, 1.0)
    expected = np.average(fits, axis=0, weights=odds).clip(y.min(), y.max())
    assert_allclose(subset_hedge(sites).predict(X)[:, 1:], expected)
