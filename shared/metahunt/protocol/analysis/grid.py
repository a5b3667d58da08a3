"""The points at which every site evaluates its function."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from metahunt.method.basis import MOST_TERMS, Basis, additive_basis, determining
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.scalars import LARGEST_NUMBER, Label, Number
from metahunt.support.arrays import Array
from metahunt.support.validation import Closed

WEIGHT = Feature(range=(0, LARGEST_NUMBER))  # how a column of weights is read
MOST_GRID_POINTS = 100_000
MOST_GRID_CELLS = 1_000_000
USUAL_CURVES = 32  # they give a standard error to 12%
MOST_CURVE_VALUES = 1_000_000  # of four digits, they take half of what a request may hold
MOST_BASIS_TERMS = 1000  # of a basis over which stand-ins are averaged
_Cell = TypeVar("_Cell")
_Cells = Annotated[list[_Cell], Field(fail_fast=True)]  # a million bad cells are refused at once


class Grid(Closed):
    """`points` holds one list a column. Without `weights`, every point counts the same.

    A grid with no column is one point, which stands for everyone.
    """

    points: dict[Label, _Cells[Number] | _Cells[str]]
    weights: _Cells[Annotated[Number, Field(ge=0)]] | None = None
    drawn: bool = Field(False, description="Drawn at random, so like no real population.")

    def __len__(self) -> int:
        return len(next(iter(self.points.values()), [None]))

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        columns = [*self.points.values(), *([] if self.weights is None else [self.weights])]
        if any(len(column) != len(self) for column in columns):
            raise ValueError("the features and the weights must all have one entry a point")
        check_grid_size(len(self), len(self.points))
        if self.weights is not None and not any(self.weights):
            raise ValueError("the weights are all zero; give some point a positive one")
        return self

    def crossed_with(self, strata: Mapping[str, Sequence[Any]]) -> "Grid":
        """Repeat each point for every combination of the added columns, the last one fastest."""
        combinations = list(product(*strata.values()))

        def repeated(cells: Sequence[Any]) -> list[Any]:
            return [cell for cell in cells for _ in combinations]

        points = {name: repeated(cells) for name, cells in self.points.items()}
        for name, cells in zip(strata, zip(*combinations, strict=True), strict=True):
            points[name] = list(cells) * len(self)
        return Grid(
            points=points, weights=self.weights and repeated(self.weights), drawn=self.drawn
        )

    def check_against(self, features: dict[str, Feature]) -> None:
        if self.points.keys() != features.keys():
            raise ValueError(f"the grid's columns must be the features: {list(features)}")
        for name, feature in features.items():
            low, high = feature.range or (-LARGEST_NUMBER, LARGEST_NUMBER)
            for index, value in enumerate(self.points[name]):
                if feature.levels and value not in feature.levels:
                    raise ValueError(f"grid.points.{name}[{index}] is not in {feature.levels}")
                if not feature.levels and not (isinstance(value, float) and low <= value <= high):
                    raise ValueError(f"grid.points.{name}[{index}] is not a number in its range")

    def as_numbers(self, features: Mapping[str, Feature]) -> Array:
        """Return (G, features), with each level as its place among the feature's levels."""
        columns = []
        for name, feature in features.items():
            places = {level: place for place, level in enumerate(feature.levels or ())}
            columns.append([places[v] if isinstance(v, str) else v for v in self.points[name]])
        return np.array(columns, dtype=np.float64).reshape(len(features), len(self)).T


class DrawnGrid(Closed):
    """Ask the coordinator to draw the grid from the features' ranges and levels."""

    size: int = Field(500, ge=1, le=MOST_GRID_POINTS)


def determined_basis(points: Array, features: Mapping[str, Feature], drawn: bool) -> Basis | None:
    """Return the sites' common basis, if values at these points determine a function of it.

    A grid of the analyst's own may have only a few values of a number, and a curve through those.
    """
    n_levels = [len(feature.levels or ()) for feature in features.values()]
    basis = additive_basis(points, n_levels, whole=True)
    if not features or len(basis.terms) > min(len(points), MOST_BASIS_TERMS):
        return None
    if drawn and len(basis.terms) < count_terms(features):
        return None
    columns = basis.columns(points)
    return None if determining(columns, np.eye(columns.shape[1])) is None else basis


def count_terms(features: Mapping[str, Feature]) -> int:
    return 1 + sum(len(own.levels) - 1 if own.levels else MOST_TERMS for own in features.values())


def check_grid_size(n_points: int, n_features: int) -> None:
    most = min(MOST_GRID_POINTS, MOST_GRID_CELLS // max(n_features, 1))
    if not 1 <= n_points <= most:
        raise ValueError(f"the grid has {n_points:,} points; give 1 to {most:,}")
