"""The quick ways of a large site give what the plain ways give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from metahunt.learners.design import additive_design
from metahunt.learners.format1 import tuned_ridge
from metahunt.learners.format1.doubly_robust import stratified_folds
from metahunt.learners.format1.ridge_from_sums import best_ridge, sums_of


def test_a_ridge_from_sums_is_scikit_learns():
    random = np.random.default_rng(0)
    columns, outcome = random.normal(1, 1, (5000, 3)), random.normal(2, 1, 5000)
    sums = sums_of(columns, outcome, rows := np.arange(100, 4700))
    model = Ridge(300).fit(columns[rows], outcome[rows])
    assert_allclose(
        best_ridge(sums, [np.ones(3)], np.array([300])), [model.intercept_, *model.coef_]
    )


@pytest.mark.parametrize("ridge", [tuned_ridge.spline, tuned_ridge.linear])
def test_folds_that_share_their_sums_predict_as_separate_fits_do(ridge, monkeypatch):
    monkeypatch.setattr(tuned_ridge, "MANY_ROWS", 100)
    random = np.random.default_rng(1)
    features, treated = random.random((900, 2)), random.random(900) < 0.4
    outcome = 1e6 + np.sin(6 * features[:, 0]) + random.normal(size=900)
    given = additive_design(features, features[:0], [False] * 2, 30), outcome, treated
    shared, separate = (
        tuned_ridge.out_of_fold(regress, *given, stratified_folds(1.0 * treated))
        for regress in (ridge, ridge.__call__)
    )
    assert_allclose(shared, separate, rtol=0, atol=1e-8)


def test_the_ridge_for_many_rows_agrees_with_the_ridge_for_few(monkeypatch):
    random = np.random.default_rng(0)
    people, grid = random.random((3000, 2)), random.random((50, 2))
    outcome = np.sin(6 * people[:, 0]) + random.normal(size=3000)
    design = additive_design(people, grid, [False, False], 999)
    arguments = design.people, outcome, design.grid, design.bends
    expected = tuned_ridge.spline(*arguments)
    monkeypatch.setattr(tuned_ridge, "MANY_ROWS", 700)
    assert_allclose(tuned_ridge.spline(*arguments), expected, atol=1e-6)
