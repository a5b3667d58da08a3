"""The regressions that a site can choose from. Each fits columns and predicts at new ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV

from metahunt.arrays import Array, Mask
from metahunt.learners.design import MANY_ROWS

Regress = Callable[[Array, Array, Array, Mask], Array]
_PENALTIES = np.logspace(-1, 6, 22)
# Scaling the spline columns eases their penalty. At zero the model is linear.
_CURVATURES = (0.0, 1.0, 4.0)


def spline(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
    """Ridge regression, with its penalty and its curvature chosen by leaving one person out."""
    if not columns.shape[1]:
        return np.full(len(new_columns), outcome.mean())
    scales = [np.where(bends, scale, 1.0) for scale in (_CURVATURES if bends.any() else [0.0])]
    if len(outcome) > MANY_ROWS:
        return _from_moments(columns, outcome, new_columns, scales)
    fits = [(RidgeCV(_PENALTIES).fit(columns * scale, outcome), scale) for scale in scales]
    model, scale = max(fits, key=lambda fit: fit[0].best_score_)
    return np.asarray(model.predict(new_columns * scale))


def linear(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
    return spline(columns[:, ~bends], outcome, new_columns[:, ~bends], bends[~bends])


def _from_moments(columns: Array, outcome: Array, new_columns: Array, scales: list[Array]) -> Array:
    """The same ridge for many rows, which it never copies whole.

    No row has much leverage then, so generalised cross-validation stands for leaving one out.
    """
    count, level, centre = len(outcome), outcome.mean(), columns.mean(axis=0, dtype=np.float64)
    gram, pull = np.zeros((len(centre), len(centre))), np.zeros(len(centre))
    for start in range(0, count, MANY_ROWS):
        block = columns[start : start + MANY_ROWS] - centre
        gram += block.T @ block
        pull += (outcome[start : start + MANY_ROWS] - level) @ block
    fits, total = [], count * outcome.var()
    for scale in scales:
        spreads, axes = np.linalg.eigh(gram * np.outer(scale, scale))
        along = axes.T @ (pull * scale)
        for penalty in _PENALTIES:
            slopes = along / (spreads + penalty)
            error = total - slopes @ (2 * along - spreads * slopes)
            freedom = count - 1 - np.sum(spreads / (spreads + penalty))
            fits.append((error / freedom**2, scale * (axes @ slopes)))
    best = min(fits, key=lambda fit: fit[0])[1]
    blocks = np.array_split(new_columns, 1 + len(new_columns) // MANY_ROWS)
    return np.concatenate([level + (block - centre) @ best for block in blocks])


def forest(leaf: int, weights: Array | None = None) -> Regress:
    return _trees(RandomForestRegressor(50, min_samples_leaf=leaf, random_state=0), weights)


def boosting(leaf: int, weights: Array | None = None) -> Regress:
    return _trees(
        HistGradientBoostingRegressor(
            max_iter=40, max_depth=2, min_samples_leaf=leaf, early_stopping=False, random_state=0
        ),
        weights,
    )


def _trees(model: Any, weights: Array | None) -> Regress:
    def regress(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
        if not columns.shape[1] or len(outcome) < 2 * model.min_samples_leaf:  # nothing to split
            return np.full(len(new_columns), np.average(outcome, weights=weights))
        model.fit(columns[:, ~bends], outcome, sample_weight=weights)
        return np.asarray(model.predict(new_columns[:, ~bends]))

    return regress
