"""Features as the columns of an additive model, for the site's people and for the grid."""

from dataclasses import dataclass

import numpy as np
from sklearn.preprocessing import SplineTransformer

from metahunt.arrays import Array, Mask

MOST_KNOTS = 6
_DEGREE = 3
# Beyond so many rows, columns are kept in single precision and learners take leaner ways.
MANY_ROWS = 20_000
_MOST_CELLS = 200_000_000


@dataclass(frozen=True, repr=False)
class Design:
    """Columns centred on the site's people. `bends` marks those that let a line curve.

    The counts of free parameters leave out columns that others imply, and take in the intercept.
    """

    people: Array
    grid: Array
    bends: Mask
    straight_parameters: int
    curved_parameters: int


def additive_design(
    people: Array, grid: Array, has_levels: list[bool], most_columns: int
) -> Design:
    """Give each level a column, and each numeric feature a line and, room allowing, a spline.

    A missing value, and a level that nobody here has, get the site's average. Beyond the people's
    range a feature is held at the end of that range, so every model on these columns is flat there.
    """
    both = np.vstack([people, grid])
    precision = np.float32 if len(people) > MANY_ROWS else np.float64
    lines, curved, parameters = [np.empty((len(both), 0), precision)], [], 1
    for column, levelled in zip(both.T, has_levels, strict=True):
        seen = distinct_values(column[: len(people)])
        if len(seen) < 2:
            continue
        parameters += len(seen) - 1 if levelled else 1
        if levelled:
            indicators = np.where(np.isin(column, seen)[:, None], column[:, None] == seen, np.nan)
            lines.append((np.sqrt(2) * _centred(indicators, len(people))).astype(precision))
            continue
        position = np.clip((column - seen[0]) / (seen[-1] - seen[0]), 0, 1)
        line = _centred(position[:, None], len(people))
        lines.append((line / line[: len(people)].std()).astype(precision))
        if len(seen) > _DEGREE:
            curved.append(position)

    straight = sum(line.shape[1] for line in lines)
    room = (min(most_columns, _MOST_CELLS // len(both)) - straight) // max(len(curved), 1)
    knots = min(MOST_KNOTS, room - _DEGREE + 1)
    curved, width = (curved, knots + _DEGREE - 1) if knots >= 2 else ([], 0)
    columns = np.empty((len(both), straight + width * len(curved)), precision)
    columns[:, :straight] = np.column_stack(lines)
    for number, position in enumerate(curved):
        start = straight + number * width
        columns[:, start : start + width] = _centred(_spline(position, knots), len(people))
    bends = np.arange(columns.shape[1]) >= straight
    people, grid = np.split(columns, [len(people)])
    return Design(people, grid, bends, parameters, knots * len(curved))


def distinct_values(column: Array) -> Array:
    return np.unique(column[~np.isnan(column)])


def _spline(position: Array, knots: int) -> Array:
    # Evenly spaced knots: at quantiles they would be people's values, and the curve shows them.
    basis = SplineTransformer(n_knots=knots, degree=_DEGREE).fit([[0.0], [1.0]])
    columns = basis.transform(np.nan_to_num(position)[:, None])
    return np.where(np.isnan(position)[:, None], np.nan, columns)


def _centred(columns: Array, n_people: int) -> Array:
    return np.asarray(np.nan_to_num(columns - np.nanmean(columns[:n_people], axis=0)))
