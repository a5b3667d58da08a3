"""Correlations that are read off the sites' errors."""

import numpy as np
from numpy.testing import assert_allclose

from metahunt.method.standins.joining import joined


def test_errors_that_go_together_within_one_feature_tilt_nobody():
    """A first level with few events does that, and says nothing of the other features."""
    random, count = np.random.default_rng(0), 4000
    level = random.integers(3, size=count)
    columns = np.column_stack([random.standard_normal(count), level == 1, level == 2])
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    noise = random.standard_normal((40, 200, 3))  # independent, where 0.5 is expected of the levels
    owners, even = np.array([0, 1, 1]), np.full(count, 1 / count)
    found = joined(columns, even, owners, owners == 0, np.array([2.0, 1, 3]), np.ones(count), noise)
    assert_allclose((columns.T * found @ columns)[0, 1:], 0, atol=0.05)
