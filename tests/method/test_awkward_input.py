"""Ordinary input on which the method as published has no answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt import MetaHunt, MetaHuntWarning
from tests.method.sites import BASES, simulate

pytestmark = pytest.mark.slow

W, F = simulate(40)
both_methods = pytest.mark.parametrize("method", ["paper", "auto"])


def assert_among_the_sites(predicted, functions):
    assert np.all(predicted >= functions.min(axis=0) - 1e-9)
    assert np.all(predicted <= functions.max(axis=0) + 1e-9)


def test_denoising_that_leaves_too_few_sites_is_dropped():
    covariates, noisy = simulate(40, noise=3)
    with pytest.warns(MetaHuntWarning, match="went on without it"):
        model = MetaHunt("paper", n_bases=3).fit(covariates, noisy)
    assert_allclose(
        model.bases_, MetaHunt("paper", n_bases=3, denoise=False).fit(covariates, noisy).bases_
    )


@both_methods
@pytest.mark.parametrize("unit", [1e-90, 1e-5, 1e6, 1e90])
def test_a_change_of_units_changes_only_the_units(method, unit):
    expected = MetaHunt(method).fit(W, F).predict_interval(W).upper
    scaled = MetaHunt(method).fit(W / unit, F * unit).predict_interval(W / unit).upper
    assert_allclose(scaled / unit, expected, atol=1e-7)


@both_methods
@pytest.mark.parametrize("common", [BASES[0], np.zeros(12)])
def test_equal_sites_give_their_common_function(method, common):
    model = MetaHunt(method).fit(W, np.tile(common, (40, 1)))
    interval = model.predict_interval(W[:1])
    assert model.n_bases_ == 1
    assert_allclose([interval.lower[0], interval.upper[0]], [common, common], atol=1e-12)


@both_methods
def test_more_bases_than_the_rank_allows_are_lowered(method):
    with pytest.warns(MetaHuntWarning, match="lowered from 7"):
        assert MetaHunt(method, n_bases=7).fit(*simulate(40, noise=0)).n_bases_ == 3


def test_a_site_with_no_effect_can_be_a_basis():
    share = np.linspace(0, 1, 40)
    model = MetaHunt("paper", denoise=False).fit(share, np.outer(share, BASES[0]))
    assert_allclose(model.bases_, [BASES[0], np.zeros(12)], atol=1e-12)
    assert_allclose(model.weights_[:, 0], share, atol=1e-10)


@both_methods
@pytest.mark.parametrize(("extra", "cause"), [(7.1, "same at all sites"), (3 * W[:, 0], "repeats")])
def test_a_constant_or_repeated_covariate_changes_nothing(method, extra, cause):
    frame = pd.DataFrame(W, columns=["a", "b"]).assign(c=extra)
    with pytest.warns(MetaHuntWarning, match=f'"c" .*{cause}'):
        model = MetaHunt(method).fit(frame, F)
    assert_allclose(model.predict(frame), MetaHunt(method).fit(W, F).predict(W), atol=1e-9)


@pytest.mark.parametrize(
    "covariates",
    [
        pd.DataFrame({"a": W[:, 0], "b": W[:, 1], "kind": ["rare"] + ["common"] * 39}),
        np.column_stack([W, np.random.default_rng(1).normal(size=(40, 45))]),
    ],
    ids=["a rare level", "more coefficients than sites"],
)
def test_a_likelihood_without_a_maximum_is_penalised(covariates):
    with pytest.warns(MetaHuntWarning, match="penalised"):
        predicted = MetaHunt("paper", n_bases=3).fit(covariates, F).predict(covariates)
    assert_among_the_sites(predicted, F)
    assert np.mean((predicted - F) ** 2) < F.var(axis=0).mean() / 2


def test_a_far_target_gets_a_finite_answer_and_a_warning():
    with pytest.warns(MetaHuntWarning, match="extrapolates"):
        predicted = MetaHunt("paper").fit(W, F).predict([[1e6, -1e6], [1e308, 1e308]])
    assert_among_the_sites(predicted, F)


@both_methods
def test_without_covariates_every_target_gets_one_prediction(method):
    predicted = MetaHunt(method).fit(np.empty((40, 0)), F).predict(np.empty((2, 0)))
    assert_allclose(predicted[0], predicted[1])
    assert_among_the_sites(predicted, F)


@pytest.mark.parametrize("n_sites", [2, 3, 5, 6])
def test_a_handful_of_sites_is_enough_to_fit(n_sites):
    assert_among_the_sites(MetaHunt("paper").fit(W[:n_sites], F[:n_sites]).predict(W), F[:n_sites])
