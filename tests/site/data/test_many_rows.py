"""The quick ways of a large site give what the plain ways give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.preprocessing import SplineTransformer

from benchmarks.site_answers import published
from metahunt.learners.design import additive_design
from metahunt.learners.format1 import tuned_ridge as regressors
from metahunt.learners.format1.doubly_robust import stratified_folds
from metahunt.learners.format1.ridge_from_sums import best_ridge, sums_of
from metahunt.people.reading import read_rows
from metahunt.people.source import RowSource
from tests.site.data.exports import QUESTION, as_csv, people


def test_a_ridge_from_sums_is_scikit_learns():
    random = np.random.default_rng(0)
    columns, outcome = random.normal(1, 1, (5000, 3)), random.normal(2, 1, 5000)
    sums = sums_of(columns, outcome, rows := np.arange(100, 4700))
    model = Ridge(300).fit(columns[rows], outcome[rows])
    assert_allclose(
        best_ridge(sums, [np.ones(3)], np.array([300])), [model.intercept_, *model.coef_]
    )


@pytest.mark.parametrize("ridge", [regressors.spline, regressors.linear])
def test_folds_that_share_their_sums_predict_as_separate_fits_do(ridge, monkeypatch):
    monkeypatch.setattr(regressors, "MANY_ROWS", 100)
    random = np.random.default_rng(1)
    features, treated = random.random((900, 2)), random.random(900) < 0.4
    outcome = 1e6 + np.sin(6 * features[:, 0]) + random.normal(size=900)
    given = additive_design(features, features[:0], [False] * 2, 30), outcome, treated
    shared, separate = (
        regressors.out_of_fold(regress, *given, stratified_folds(1.0 * treated))
        for regress in (ridge, ridge.__call__)
    )
    assert_allclose(shared, separate, rtol=0, atol=1e-8)


def test_the_splines_are_scikit_learns_within_the_grid_and_beyond_it():
    column = np.linspace(-0.5, 1.5, 400)[:, None]
    design = additive_design(column, grid := np.array([[0.0], [1.0]]), [False], 99, common=True)
    expected = SplineTransformer(5, extrapolation="linear").fit(grid).transform(column)
    assert_allclose(design.people[:, design.bends], expected - expected.mean(axis=0), atol=1e-12)


def test_rows_are_sorted_by_their_last_column_first_with_missing_values_last(tmp_path):
    rows = people(300).assign(score=lambda rows: (rows["score"] - 43).round(-1))
    rows.loc[::7, "sex"], rows["age"] = None, rows["age"] // 30 + 18
    found = read_rows(published(QUESTION), RowSource(data=as_csv(rows, tmp_path), id="record_id"))
    assert (found.outcome < 0).any()
    assert_array_equal(np.lexsort([found.person, *found.table.T]), np.arange(300))
