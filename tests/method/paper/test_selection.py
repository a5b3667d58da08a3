"""Denoising, the curves, the choice of covariates, and the warning of a poor fit."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from metahunt import MetaHunt, MetaHuntWarning
from metahunt.method.paper.step6_choose_k import elbow
from tests.method.sites import simulate

pytestmark = pytest.mark.slow

W, F = simulate(50)
FOLDS = np.arange(50) % 5


@pytest.mark.parametrize(("n_sites", "min_neighbours", "radius"), [(50, 4, 0.4), (700, 20, 0.3)])
def test_a_given_n_and_radius_are_those_of_the_paper(n_sites, min_neighbours, radius):
    covariates, functions = simulate(n_sites)
    model = MetaHunt(
        "paper", n_bases=3, min_neighbours=min_neighbours, radius=radius, conformal="none"
    )
    model.fit(covariates, functions)
    near = cdist(functions, functions) / np.sqrt(12) <= radius
    kept = np.flatnonzero(near.sum(axis=1) >= min_neighbours)
    denoised = residuals = (near @ functions / near.sum(axis=1, keepdims=True))[kept]
    assert 0 < len(kept) < n_sites
    assert model.kept_.tolist() == kept.tolist()
    for basis in model.bases_:
        longest = np.linalg.norm(residuals, axis=1).argmax()
        assert_allclose(basis, denoised[longest])
        direction = residuals[longest] / np.linalg.norm(residuals[longest])
        residuals = residuals - np.outer(residuals @ direction, direction)


def test_cross_validated_denoising_is_the_best_of_its_twelve_candidates():
    def largest(functions):
        return cdist(functions, functions).max() / np.sqrt(12)

    def error(count, share):
        errors = []
        for fold in range(5):
            train = fold != FOLDS
            given = {"min_neighbours": count * np.log(40), "radius": share * largest(F[train])}
            model = MetaHunt("paper", n_bases=3, conformal="none", **given).fit(W[train], F[train])
            errors.append(np.sqrt(np.mean((model.predict(W[~train]) - F[~train]) ** 2, 1)).mean())
        return np.mean(errors)

    errors = {pair: error(*pair) for pair in product((0.2, 0.5, 1), (0.05, 0.1, 0.2, 0.3))}
    model = MetaHunt("paper", n_bases=3, denoise="cv", conformal="none").fit(W, F, folds=FOLDS)
    chosen = round(model.min_neighbours_ / np.log(50), 2), round(model.radius_ / largest(F), 2)
    assert model.cv_error_[3] == pytest.approx(min(errors.values())) == errors[chosen]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_elbow_lies_at_the_true_number_of_bases(noise):
    assert MetaHunt("paper").fit(*simulate(80, noise=noise)).elbow_ == 3


def test_the_elbow_of_a_made_up_curve():
    assert elbow(dict(enumerate([9, 5, 3, 1, 0.95, 0.9, 0.88, 0.86, 0.85, 0.84], start=1))) == 4
    assert elbow({1: 0.0}) == 1


def test_selection_keeps_the_covariates_that_matter_and_predicts_better():
    def with_noise(covariates, seed):
        noise = np.random.default_rng(seed).normal(size=(len(covariates), 8))
        return pd.DataFrame(np.column_stack([covariates, noise]), columns=list("abcdefghij"))

    (covariates, functions), (targets, truth) = simulate(30), simulate(300, seed=1)
    errors = []
    for select in (False, True):
        model = MetaHunt("paper", n_bases=3, select_covariates=select, conformal="none")
        model.fit(with_noise(covariates, 8), functions)
        errors.append(np.mean((model.predict(with_noise(targets, 9)) - truth) ** 2))
    assert model.covariates_[:2] == ["a", "b"]
    assert len(model.covariates_) <= 5
    assert errors[1] < errors[0]


def test_a_poor_low_rank_fit_warns_and_a_good_one_does_not():
    assert MetaHunt("paper").fit(W, F).warnings_ == []
    with pytest.warns(MetaHuntWarning, match="low-rank fit is poor"):
        MetaHunt("paper").fit(W, np.random.default_rng(0).normal(size=(50, 200)))
