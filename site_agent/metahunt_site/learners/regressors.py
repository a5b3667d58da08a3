"""The regressions that a site can choose from. Each fits columns and predicts at new ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV

from metahunt.arrays import Array, Mask
from metahunt_site.policy import SMALLEST_GROUP

Regress = Callable[[Array, Array, Array, Mask], Array]
_PENALTIES = np.logspace(-1, 6, 22)
# Scaling the spline columns eases their penalty. At zero the model is linear.
_CURVATURES = (0.0, 1.0, 4.0)


def spline(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
    """Ridge regression, with its penalty and its curvature chosen by leaving one person out."""
    if not columns.shape[1]:
        return np.full(len(new_columns), outcome.mean())
    scales = [np.where(bends, scale, 1.0) for scale in (_CURVATURES if bends.any() else [0.0])]
    fits = [(RidgeCV(_PENALTIES).fit(columns * scale, outcome), scale) for scale in scales]
    model, scale = max(fits, key=lambda fit: fit[0].best_score_)
    return np.asarray(model.predict(new_columns * scale))


def linear(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
    return spline(columns[:, ~bends], outcome, new_columns[:, ~bends], bends[~bends])


def _trees(make: Callable[[], Any]) -> Regress:
    def regress(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
        if not columns.shape[1] or len(outcome) < 2 * SMALLEST_GROUP:  # no split is possible
            return np.full(len(new_columns), outcome.mean())
        return np.asarray(make().fit(columns[:, ~bends], outcome).predict(new_columns[:, ~bends]))

    return regress


forest = _trees(lambda: RandomForestRegressor(50, min_samples_leaf=SMALLEST_GROUP, random_state=0))
boosting = _trees(
    lambda: HistGradientBoostingRegressor(
        max_iter=40,
        max_depth=2,
        min_samples_leaf=SMALLEST_GROUP,
        early_stopping=False,
        random_state=0,
    )
)
# docs/accuracy.md has the measurements behind "auto".
LEARNERS = {
    "auto": spline,
    "linear": linear,
    "spline": spline,
    "forest": forest,
    "boosting": boosting,
}
