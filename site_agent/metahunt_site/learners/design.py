"""Features as the columns of an additive model, for the site's people and for the grid."""

from dataclasses import dataclass

import numpy as np
from sklearn.preprocessing import SplineTransformer

from metahunt.arrays import Array, Mask

MOST_KNOTS = 6
_DEGREE = 3


@dataclass(frozen=True, repr=False)
class Design:
    """Columns centred on the site's people. `bends` marks those that let a line curve."""

    people: Array
    grid: Array
    bends: Mask


def additive_design(
    people: Array, grid: Array, has_levels: list[bool], most_columns: int
) -> Design:
    """Give each level a column, and each numeric feature a line and, room allowing, a spline.

    A missing value, and a level that nobody here has, get the site's average. Beyond the people's
    range a feature is held at the end of that range, so every model on these columns is flat there.
    """
    both = np.vstack([people, grid])
    lines, curved = [np.empty((len(both), 0))], []
    for column, levelled in zip(both.T, has_levels, strict=True):
        seen = np.unique(column[: len(people)])
        seen = seen[~np.isnan(seen)]
        if len(seen) < 2:
            continue
        if levelled:
            indicators = np.where(np.isin(column, seen)[:, None], column[:, None] == seen, np.nan)
            lines.append(np.sqrt(2) * _centred(indicators, len(people)))
            continue
        position = np.clip((column - seen[0]) / (seen[-1] - seen[0]), 0, 1)
        line = _centred(position[:, None], len(people))
        lines.append(line / line[: len(people)].std())
        if len(seen) > _DEGREE:
            curved.append(position)

    straight = np.column_stack(lines)
    room = (most_columns - straight.shape[1]) // max(len(curved), 1)
    knots = min(MOST_KNOTS, room - _DEGREE + 1)
    splines = [_centred(_spline(position, knots), len(people)) for position in curved if knots >= 2]
    columns = np.column_stack([straight, *splines])
    bends = np.arange(columns.shape[1]) >= straight.shape[1]
    return Design(columns[: len(people)], columns[len(people) :], bends)


def _spline(position: Array, knots: int) -> Array:
    # Evenly spaced knots: at quantiles they would be people's values, and the curve shows them.
    basis = SplineTransformer(n_knots=knots, degree=_DEGREE).fit([[0.0], [1.0]])
    columns = basis.transform(np.nan_to_num(position)[:, None])
    return np.where(np.isnan(position)[:, None], np.nan, columns)


def _centred(columns: Array, n_people: int) -> Array:
    return np.asarray(np.nan_to_num(columns - np.nanmean(columns[:n_people], axis=0)))
