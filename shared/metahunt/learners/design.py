"""Features as the columns of an additive model, for the site's people and for the grid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from metahunt.support.arrays import Array, Indices, Mask

MOST_KNOTS = 6
# The finer spline contains the coarser, so large and small sites still estimate the same curve.
_COARSE_KNOTS, _FINE_KNOTS = 3, 5
_PEOPLE_A_FINE_COLUMN = 20
_DEGREE = 3
# Beyond so many rows, columns are kept in single precision and learners take leaner ways.
MANY_ROWS = 20_000
_MOST_CELLS = 200_000_000
_MOST_SPREAD_POINTS = 200_000
Regress = Callable[[Array, Array, Array, Mask], Array]  # columns, outcome, new columns, bends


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

    def straight(self) -> "Design":
        kept = ~self.bends
        columns = self.people[:, kept], self.grid[:, kept], self.bends[kept]
        return Design(*columns, self.straight_parameters, 0)


@dataclass(frozen=True, repr=False)
class Task:
    """What a learner is given. `person` numbers each row's, and `leaf` is a leaf's fewest rows."""

    design: Design
    estimand: str
    outcome: Array
    treated: Array
    person: Indices
    propensity: float | None
    leaf: int


def additive_design(
    people: Array, grid: Array, has_levels: list[bool], most_columns: int, *, common: bool = False
) -> Design:
    """Give each level a column, and each numeric feature a line and, room allowing, a spline.

    A missing value, and a level that nobody here has, get the site's average. Beyond the people's
    range a feature is held at the end of that range, so every model on these columns is flat there.

    A `common` design is the same at every site: the grid places its knots, and its lines go on.
    """
    count, total = len(people), len(people) + len(grid)
    seen = list(map(distinct_values, people.T))
    used = [place for place, values in enumerate(seen) if len(values) > 1]
    levels = {place: seen[place] for place in used if has_levels[place]}
    numeric = [place for place in used if place not in levels]
    curved = [place for place in numeric if len(seen[place]) > _DEGREE]
    del seen
    straight = len(numeric) + sum(map(len, levels.values()))
    room = (min(most_columns, _MOST_CELLS // total) - straight) // max(len(curved), 1)
    choices: Iterable[int] = range(2, MOST_KNOTS + 1)
    if common:
        fine_columns = straight + len(curved) * (_FINE_KNOTS + _DEGREE - 1)
        is_large = count >= _PEOPLE_A_FINE_COLUMN * fine_columns
        choices = (_COARSE_KNOTS, _FINE_KNOTS) if is_large else (_COARSE_KNOTS,)
    knots = max((choice for choice in choices if choice + _DEGREE - 1 <= room), default=0)
    curved, width = (curved, knots + _DEGREE - 1) if knots else ([], 0)

    # Filled a column at a time, since a large site has no memory for a second copy.
    precision = np.float32 if count > MANY_ROWS else np.float64
    columns = np.empty((total, straight + width * len(curved)), precision)
    free = iter(columns.T)
    for place in used:
        column = np.concatenate([people[:, place], grid[:, place]])
        if place in levels:
            is_known = np.isin(column, levels[place])
            for level in levels[place]:
                indicator = np.where(is_known, column == level, np.nan)
                next(free)[:] = np.sqrt(2) * _centred(indicator, count)
            continue
        span = grid[:, place] if common and np.ptp(grid[:, place]) else column[:count]
        position = (column - np.nanmin(span)) / (np.nanmax(span) - np.nanmin(span))
        position = position if common else position.clip(0, 1)
        line = _centred(position.copy(), count)
        next(free)[:] = line / line[:count].std()
        del column, span, line
        if place in curved:
            start = straight + curved.index(place) * width
            columns[:, start : start + width] = _centred(_spline(position, knots), count)
    bends = np.arange(columns.shape[1]) >= straight
    parameters = 1 + straight - len(levels)
    return Design(columns[:count], columns[count:], bends, parameters, knots * len(curved))


def no_columns(n_people: int) -> Design:
    return Design(np.empty((n_people, 0)), np.empty((1, 0)), np.empty(0, bool), 1, 0)


def distinct_values(column: Array) -> Array:
    return np.unique(column[~np.isnan(column)])


def _spline(position: Array, knots: int) -> Array:
    """Return cubic B-splines on 0 to 1, which go on as lines beyond."""
    from scipy.interpolate import BSpline  # slow to load, and a server needs none

    # Evenly spaced knots: at quantiles they would be people's values, and the curve shows them.
    inner = np.linspace(0, 1, knots)
    before, after = inner[1], 1 - inner[-2]
    every = np.r_[
        np.linspace(-_DEGREE * before, -before, _DEGREE),
        inner,
        np.linspace(1 + after, 1 + _DEGREE * after, _DEGREE),
    ]
    basis = BSpline.construct_fast(every, np.eye(knots + _DEGREE - 1), _DEGREE)
    columns = basis(within := position.clip(0, 1))
    if len(beyond := np.flatnonzero(np.abs(position - within) > 0)):
        columns[beyond] += (position - within)[beyond, None] * basis(within[beyond], nu=1)
    return np.asarray(columns)


def _centred(columns: Array, n_people: int) -> Array:
    """Work in place, to spare a large site's memory. Missing rows become zero, the average."""
    has_missing = np.isnan(columns).any()
    columns -= (np.nanmean if has_missing else np.mean)(columns[:n_people], axis=0)
    return np.asarray(np.nan_to_num(columns, copy=False) if has_missing else columns)


def spread_over_levels(
    people: Array, grid: Array, has_levels: list[bool]
) -> tuple[Array, Indices, Array]:
    """Replace each point at a level that nobody here has by one for each level that some have.

    Return the new points, the grid point that each stands for, and its level's share of people.
    """
    owners, shares = np.arange(len(grid)), np.ones(len(grid))
    for place in np.flatnonzero(has_levels):
        column = people[:, place]
        seen, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        absent = ~np.isin(grid[:, place], seen)
        if len(seen) < 2 or len(grid) + absent.sum() * len(seen) > _MOST_SPREAD_POINTS:
            continue
        copies = np.repeat(np.arange(len(grid)), np.where(absent, len(seen), 1))
        grid, owners, shares = grid[copies], owners[copies], shares[copies]
        grid[absent[copies], place] = np.tile(seen, absent.sum())
        shares[absent[copies]] *= np.tile(counts / counts.sum(), absent.sum())
    return grid, owners, shares
