"""Regression trees whose leaves have a smallest size."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

from metahunt.learners.design import Regress
from metahunt.support.arrays import Array, Mask


def forest(leaf: int, weights: Array | None = None) -> Regress:
    return _trees(RandomForestRegressor(50, min_samples_leaf=leaf, random_state=0), weights)


def boosting(leaf: int, weights: Array | None = None) -> Regress:
    model = HistGradientBoostingRegressor(
        max_iter=40, max_depth=2, min_samples_leaf=leaf, early_stopping=False, random_state=0
    )
    return _trees(model, weights)


def _trees(model: Any, weights: Array | None) -> Regress:
    def regress(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
        if not columns.shape[1] or len(outcome) < 2 * model.min_samples_leaf:  # nothing to split
            return np.full(len(new_columns), np.average(outcome, weights=weights))
        model.fit(columns[:, ~bends], outcome, sample_weight=weights)
        return np.asarray(model.predict(new_columns[:, ~bends]))

    return regress
