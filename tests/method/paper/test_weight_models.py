from functools import cache
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from metahunt import MetaHunt
from metahunt.errors import InputError
from metahunt.method.options import WeightModelName
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.paper.step4_regress.log_ratio import fit_log_ratio
from metahunt.method.paper.step4_regress.scikit_learn import forest_arrays, onto_simplex
from metahunt.method.paper.step4_regress.softmax import softmax
from metahunt.method.storage import dump_model, load_model
from tests.method.sites import BASES, seeds, simulate

NAMES = get_args(WeightModelName)
OWN = [SVR(), make_pipeline(PolynomialFeatures(), Ridge())]
W, F = simulate(60)


def fit(weight_model, covariates=W, functions=F):
    model = MetaHunt(n_bases=3, weight_model=weight_model, conformal="none")
    return model.fit(covariates, functions)


@cache
def usual_fit(weight_model):
    return fit(weight_model)


@pytest.mark.parametrize("weight_model", [*NAMES, *OWN], ids=str)
def test_it_predicts_new_sites_with_weights_on_the_simplex(weight_model):
    model, (targets, truth) = usual_fit(weight_model), simulate(300, seed=1)
    assert np.mean((model.predict(targets) - truth) ** 2) < truth.var(axis=0).mean() / 4
    weights = model.model_.predictor.weights(np.vstack([targets, [1e300, -1e300]]))
    assert weights.min() >= 0
    assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize(
    "weight_model", [name for name in NAMES if name not in ("dirichlet", "log_ratio")]
)
@pytest.mark.slow
def test_a_flexible_model_finds_what_a_linear_one_cannot(weight_model):
    random = np.random.default_rng(0)
    x = random.uniform(-2, 2, (400, 1))
    truth = softmax(np.column_stack([2 - 2 * x**2, 0 * x, 0.3 * x])) @ BASES
    noisy = truth + random.normal(0, 0.1, truth.shape)

    def error(name):
        return np.mean((fit(name, x[:80], noisy[:80]).predict(x[80:]) - truth[80:]) ** 2)

    assert error(weight_model) < error("dirichlet") / 10


@pytest.mark.parametrize(
    "weight_model", ["kernel_dirichlet", "log_ratio", "kernel_log_ratio", "neural_network"]
)
@pytest.mark.slow
def test_tuning_shrinks_covariates_that_are_noise(weight_model):
    noise = np.random.default_rng(5).normal(size=(260, 4))
    scatter = fit(weight_model, noise[:60]).predict(noise[60:]).var(axis=0).mean()
    assert scatter < F.var(axis=0).mean() / 20


@pytest.mark.parametrize("weight_model", NAMES)
@pytest.mark.slow
def test_units_order_and_repeated_covariates_change_nothing(weight_model):
    random = np.random.default_rng(0)
    sites, points = random.permutation(60), random.permutation(12)
    changed = np.column_stack([W * [1e6, 1e-5] + 3, W[:, 0], np.ones(60)])
    model = fit(weight_model, changed[sites], 1e-5 * F[sites][:, points])
    assert_allclose(
        1e5 * model.predict(changed), usual_fit(weight_model).predict(W)[:, points], atol=1e-6
    )


@pytest.mark.parametrize("weight_model", NAMES)
@pytest.mark.parametrize("shape", [(2, 1), (3, 2), (6, 9), (12, 0)])
@pytest.mark.slow
def test_few_sites_and_any_number_of_covariates_give_a_finite_answer(weight_model, shape):
    covariates = np.random.default_rng(0).normal(size=shape)
    assert np.isfinite(fit(weight_model, covariates, F[: shape[0]]).predict(covariates)).all()


@pytest.mark.parametrize("weight_model", NAMES)
@pytest.mark.slow
def test_it_is_stored_as_plain_arrays(weight_model):
    model = usual_fit(weight_model)
    assert_array_equal(load_model(dump_model(model.model_)).rule.predict(W), model.predict(W))


def test_a_users_regressor_is_left_unfitted_and_is_never_pickled():
    regressor = LinearRegression()
    with pytest.raises(InputError, match="cannot be stored"):
        dump_model(fit(regressor).model_)
    assert not hasattr(regressor, "coef_")


def test_a_stored_forest_predicts_as_scikit_learn_does():
    weights = softmax(F[:, :3])
    forest, targets = RandomForestRegressor(20, random_state=0).fit(W, weights), simulate(99, 1)[0]
    assert_allclose(forest_arrays(forest).predict(targets), forest.predict(targets))


def test_log_ratio_regression_is_ridge_regression_of_the_log_ratios():
    weights, centred = softmax(F[:, :3]), W - W.mean(axis=0)
    model = fit_log_ratio(centred, weights)
    ridge = Ridge(model.penalty).fit(centred, np.log((59 * weights + 1 / 3) / 60))
    assert_allclose(model.predict(centred), softmax(ridge.predict(centred)))


@given(seeds)
def test_the_sorting_projection_matches_the_active_set_one(random):
    points = random.normal(size=(9, 4))
    assert_allclose(onto_simplex(points), project_onto_hull(points, np.eye(4)), atol=1e-12)
