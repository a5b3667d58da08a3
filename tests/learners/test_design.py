"""The columns of an additive model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import SplineTransformer

from metahunt.learners.design import additive_design


@pytest.mark.parametrize("most_columns", [4, 9, 11, 30])
def test_the_count_of_parameters_is_the_designs_rank(most_columns):
    random = np.random.default_rng(0)
    people = np.column_stack([random.random((200, 2)), random.integers(3, size=200)])
    people[random.random(people.shape) < 0.05] = np.nan
    design = additive_design(people, people[:1], [False, False, True], most_columns)
    rank = 1 + np.linalg.matrix_rank(design.people)
    assert design.straight_parameters + design.curved_parameters == rank <= most_columns + 1


def test_the_splines_are_scikit_learns_within_the_grid_and_beyond_it():
    column = np.linspace(-0.5, 1.5, 400)[:, None]
    design = additive_design(column, grid := np.array([[0.0], [1.0]]), [False], 99, common=True)
    expected = SplineTransformer(5, extrapolation="linear").fit(grid).transform(column)
    assert_allclose(design.people[:, design.bends], expected - expected.mean(axis=0), atol=1e-12)
