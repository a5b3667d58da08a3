"""Functions of several features, seen along one of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metahunt.method.measuring.views import View, of_groups, through
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.layout import People
from metahunt.method.standins.margins import margin_of
from metahunt.populations.named_points import Points
from metahunt.support.arrays import Array, Indices, Mask

_MOST_POSITIONS = 50
_POINTS_A_BIN = 25
_AMONG_PEOPLE, _TAIL = 25, 0.005


@dataclass(frozen=True)
class Slice:
    """The `view` of a function is its curve along `feature`.

    With stand-ins, `groups` has the people at each position.
    """

    feature: str
    positions: Array
    levels: list[str] | None
    view: View
    groups: Sequence[People] = ()


def slice_among(sites: Sites, people: People, feature: str, support: Mask) -> Slice:
    """Set the feature for every stand-in: to each level with values, or over where people lie."""
    own = sites.stand_ins
    assert own is not None
    place = [trait.name for trait in own.traits].index(feature)
    margin, levels = people[place], own.traits[place].levels
    if levels:
        known = own.known_levels(support & (own.weights > 0))[place]
        values = [margin_of(margin.values, 1.0 * (margin.values == n)) for n in known.nonzero()[0]]
        levels, positions = np.array(levels)[known].tolist(), np.arange(float(len(values)))
    else:
        low, high = margin.values[margin.places(np.array([_TAIL, 1 - _TAIL]))]
        positions = np.unique(np.linspace(low, high, _AMONG_PEOPLE))
        values = [margin_of([position]) for position in positions]
    groups = [[*people[:place], value, *people[place + 1 :]] for value in values]
    view = of_groups(sites, groups, support, is_bent=not levels or people is not own.people)
    return Slice(feature, positions, levels, view, groups)


def slice_along(
    points: Points, feature: str, grid_weights: Array, support: Mask, order: Sequence[str] = ()
) -> Slice:
    """Average over the other features, at each value or in each bin of this one, within `support`.

    On a drawn grid the other features differ from bin to bin by chance, which would make every
    curve jagged. So each average is adjusted, by regression, to their overall means.

    Levels come in their `order`, or else as on the grid.
    """
    columns = {name: np.asarray(cells)[support] for name, cells in points.items()}
    column = columns[feature]
    weights = grid_weights[support] + 1e-6 / len(column)  # points of no weight are still drawn
    weights /= weights.sum()
    groups, levels = _groups(column, order, alone=len(points) == 1)
    means = (groups[:, None] == np.arange(groups.max() + 1)) * weights[:, None]
    means /= means.sum(axis=0)

    terms = [_terms(columns[name], weights) for name in points if name != feature]
    others = np.column_stack([np.empty((len(column), 0)), *terms])
    imbalance = means.T @ others
    within = others - imbalance[groups]
    weighted = within * weights[:, None]
    gram = weighted.T @ within + 1e-4 * np.eye(others.shape[1])
    matrix, shares = np.zeros((2, len(support), means.shape[1]))
    matrix[support], shares[support] = means - weighted @ np.linalg.solve(gram, imbalance.T), means
    positions = np.arange(float(len(levels))) if levels else column @ means
    return Slice(feature, positions, levels, through(matrix, shares))


def _groups(column: Any, order: Sequence[str], *, alone: bool) -> tuple[Indices, list[str] | None]:
    if not _is_numeric(column):
        present = list(map(str, pd.unique(column)))
        levels = [level for level in order if level in present] or present
        return pd.Index(levels).get_indexer(pd.Index(column.astype(str))), levels
    values, groups = np.unique(column, return_inverse=True)
    # A bin needs enough points to average the other features over, unless the grid crosses them.
    is_crossed = alone or len(values) <= len(column) / 2
    bins = _MOST_POSITIONS if is_crossed else np.clip(len(column) // _POINTS_A_BIN, 4, 25)
    return groups * min(bins, len(values)) // len(values), None


def _terms(column: Any, weights: Array) -> Array:
    if _is_numeric(column):
        position = (column - column.min()) / (np.ptp(column) or 1) * 2 - 1
        terms = np.column_stack([position, position**2])
    else:
        terms = (column[:, None] == pd.unique(column)).astype(np.float64)
    return np.asarray(terms - weights @ terms)


def _is_numeric(column: Any) -> bool:
    return column.dtype.kind in "iuf"
