"""Spline ridge regression, with its penalty and its curvature chosen by leaving one person out."""

import numpy as np
from sklearn.linear_model import RidgeCV

from metahunt.arrays import Array, Mask

_PENALTIES = np.logspace(-1, 6, 22)
# Scaling the spline columns eases their penalty. At zero the model is linear.
_CURVATURES = (0.0, 1.0, 4.0)


def spline_ridge(columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
    """Fit `outcome` on `columns`, and return the predictions at `new_columns`."""
    if not columns.shape[1]:
        return np.full(len(new_columns), outcome.mean())
    scales = [np.where(bends, scale, 1.0) for scale in (_CURVATURES if bends.any() else [0.0])]
    fits = [(RidgeCV(_PENALTIES).fit(columns * scale, outcome), scale) for scale in scales]
    model, scale = max(fits, key=lambda fit: fit[0].best_score_)
    return np.asarray(model.predict(new_columns * scale))
