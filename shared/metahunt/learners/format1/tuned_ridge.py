"""Ridge regression with the penalty that is best for one site, and held-out predictions."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from metahunt.learners.design import MANY_ROWS, Design, Regress
from metahunt.learners.format1.ridge_from_sums import best_ridge, predicted, sums_of
from metahunt.support.arrays import Array, Indices, Mask

Folds = list[tuple[Indices, Indices]]  # each has its training and its held-out rows
_PENALTIES = np.logspace(-1, 6, 22)
# Scaling the spline columns eases their penalty. At zero the model is linear.
_CURVATURES = (0.0, 1.0, 4.0)


@dataclass(frozen=True)
class Ridge:
    """Ridge regression, with its penalty and its curvature chosen by leaving one person out."""

    may_bend: bool

    def __call__(self, columns: Array, outcome: Array, new_columns: Array, bends: Mask) -> Array:
        if not self.may_bend:
            columns, new_columns, bends = columns[:, ~bends], new_columns[:, ~bends], bends[~bends]
        if not columns.shape[1]:
            return np.full(len(new_columns), outcome.mean())
        if len(outcome) > MANY_ROWS:
            sums = sums_of(columns, outcome - outcome.mean(), np.arange(len(outcome)))
            best = best_ridge(sums, _scales(bends), _PENALTIES)
            found = predicted(best, new_columns, np.arange(len(new_columns)))
            return np.asarray(outcome.mean() + found)
        fits = [(RidgeCV(_PENALTIES).fit(columns * own, outcome), own) for own in _scales(bends)]
        model, scale = max(fits, key=lambda fit: fit[0].best_score_)
        return np.asarray(model.predict(new_columns * scale))


spline, linear = Ridge(may_bend=True), Ridge(may_bend=False)


def out_of_fold(
    regress: Regress, design: Design, outcome: Array, members: Mask, folds: Folds
) -> Array:
    """Predict each fold's held-out rows from the `members` among its training rows."""
    columns, bends, found = design.people, design.bends, np.empty(len(outcome))
    used = [training[members[training]] for training, _ in folds]
    if not (isinstance(regress, Ridge) and min(map(len, used)) > MANY_ROWS):
        for own, (_, held_out) in zip(used, folds, strict=True):
            found[held_out] = regress(columns[own], outcome[own], columns[held_out], bends)
        return found
    # The same fits, from one pass over the rows: a fold's sums are everyone's less its own.
    design, level = design if regress.may_bend else design.straight(), outcome[members].mean()
    sums = [sums_of(design.people, outcome - level, rows[members[rows]]) for _, rows in folds]
    for part, (_, held_out) in zip(sums, folds, strict=True):
        best = best_ridge(np.sum(sums, axis=0) - part, _scales(design.bends), _PENALTIES)
        found[held_out] = level + predicted(best, design.people, held_out)
    return found


def _scales(bends: Mask) -> list[Array]:
    return [np.where(bends, scale, 1.0) for scale in (_CURVATURES if bends.any() else [0.0])]
