"""Functions of several features, seen along one of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metahunt.arrays import Array, Indices
from metahunt.method.model import Model
from metahunt.queries import Points

_MOST_POSITIONS = 50
_POINTS_A_BIN = 25


@dataclass(frozen=True)
class Slice:
    """A function's values times `matrix` (G, positions) are its curve along `feature`."""

    feature: str
    positions: Array
    levels: list[str] | None
    matrix: Array


def slice_along(points: Points, feature: str, grid_weights: Array) -> Slice:
    """Average over the other features, at each value or in each bin of this one.

    On a drawn grid the other features differ from bin to bin by chance, which would make every
    curve jagged. So each average is adjusted, by regression, to their overall means.
    """
    column = np.asarray(points[feature])
    weights = grid_weights + 1e-6 / len(column)  # points of no weight are still drawn
    weights /= weights.sum()
    groups, levels = _groups(column, alone=len(points) == 1)
    means = (groups[:, None] == np.arange(groups.max() + 1)) * weights[:, None]
    means /= means.sum(axis=0)

    terms = [_terms(np.asarray(points[name]), weights) for name in points if name != feature]
    others = np.column_stack([np.empty((len(column), 0)), *terms])
    imbalance = means.T @ others
    within = others - imbalance[groups]
    weighted = within * weights[:, None]
    gram = weighted.T @ within + 1e-4 * np.eye(others.shape[1])
    matrix = means - weighted @ np.linalg.solve(gram, imbalance.T)
    positions = np.arange(float(len(levels))) if levels else column @ means
    return Slice(feature, positions, levels, matrix)


def reduced(model: Model, matrix: Array) -> Model:
    """Return the fit on the few numbers that `matrix` makes of a function.

    Predictions are sums of the sites' functions, so the fit carries over, and its intervals are
    calibrated for those very numbers.
    """
    functions, even = model.sites.functions @ matrix, np.full(matrix.shape[1], 1 / matrix.shape[1])
    return replace(model, sites=replace(model.sites, functions=functions, grid_weights=even))


def _groups(column: Any, *, alone: bool) -> tuple[Indices, list[str] | None]:
    if not _is_numeric(column):
        groups, levels = pd.factorize(column)
        return groups, list(map(str, levels))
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
