import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from metahunt import MetaHunt
from metahunt.method.evaluation.baselines import minimax_regret
from tests.method.sites import seeds, simulate

W, F = simulate(22)


def test_the_scores_are_those_of_leaving_each_site_out_by_hand():
    rows = []
    for site in range(22):
        model = MetaHunt("paper", n_bases=3).fit(np.delete(W, site, 0), np.delete(F, site, 0))
        interval = model.predict_interval(W[site], 0.2, "mean")
        rows.append([interval.estimate[0], interval.lower[0], interval.upper[0]])
    (estimate, lower, upper), truth = np.transpose(rows), F.mean(axis=1)
    result = MetaHunt("paper", n_bases=3).fit(W, F).evaluate(0.2)
    assert result.scores.loc["metahunt"].to_dict() == pytest.approx(
        {
            "bias": np.mean(estimate - truth),
            "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
            "coverage": np.mean((lower <= truth) & (truth <= upper)),
            "length": np.mean(upper - lower),
        }
    )
    # Leaving one out of a mean has a closed form.
    assert result.scores.loc["site_mean", "rmse"] == pytest.approx(truth.std() * 22 / 21)
    regret = [minimax_regret(np.delete(F, i, 0)) @ np.delete(truth, i) for i in range(22)]
    assert_allclose(result.predicted["minimax_regret"][0], regret, atol=1e-6)


@pytest.mark.parametrize("query", [{}, {"functional": None}, {"functional": None, "band": True}])
def test_it_shows_whether_the_covariates_helped(query):
    def scores(covariates, functions):
        return MetaHunt("paper", n_bases=3).fit(covariates, functions).evaluate(0.2, **query).scores

    covariates, functions = simulate(40)
    noise = np.random.default_rng(100).normal(size=(40, 2))
    useful, useless = scores(covariates, functions), scores(noise, functions)
    assert useful.loc["metahunt", "rmse"] < 0.6 * useful.loc["site_mean", "rmse"]
    assert useless.loc["metahunt", "rmse"] > 0.95 * useless.loc["site_mean", "rmse"]
    assert useful["coverage"].between(0.7, 0.92).all()


def test_too_few_sites_show_as_an_infinite_length():
    scores = MetaHunt("paper", n_bases=2).fit(W[:8], F[:8]).evaluate(max_sites=3).scores
    assert scores["length"].tolist() == [np.inf] * 3


@given(seeds, st.integers(1, 60), st.integers(1, 30))
def test_minimax_regret_is_the_centre_of_the_smallest_ball(random, n_sites, dimensions):
    points = random.normal(size=(n_sites, dimensions))[random.integers(n_sites, size=n_sites)]
    shares = minimax_regret(points)
    distances = ((points - shares @ points) ** 2).sum(axis=1)
    assert (shares.min() >= 0, shares.sum()) == (True, pytest.approx(1))
    # The weighted mean bounds the best radius from below, so equality proves the optimum.
    assert distances.max() == pytest.approx(shares @ distances, rel=1e-6)


def test_it_keeps_the_users_own_calibration_sites():
    model = MetaHunt("paper", 3, conformal="split").fit(*simulate(36), calibration=range(20))
    assert np.isfinite(model.evaluate().scores.loc["metahunt", "length"])
