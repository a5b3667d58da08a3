"""The sites' common basis, which carries a function from the grid to any point between.

A numeric feature has a cubic spline with five even knots over the grid's span, which goes on as a
line. A coarse grid gets only as many of its terms as it can determine.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from metahunt.support.arrays import Array, Indices, Mask

MOST_TERMS = 6
BEYOND_THE_GRID = 0.25  # of its span: so far a line may be carried on
_KNOTS = np.array([0.5, 0.25, 0.75])
_MOST_COLUMNS, _MOST_PAIRS, _MOST_PAIR_COLUMNS = 150, 8, 12
_FOLDS = 5
_FAINTEST = 1e-6  # error curves have four digits, and a fainter direction would lose them all


@dataclass(frozen=True)
class Basis:
    """A feature has a `span` if it is numeric, and `widths` columns. `pairs` of features interact.

    The columns are the constant, each feature's, and each pair's. A first level has none.
    """

    spans: list[tuple[float, float] | None]
    widths: list[int]
    pairs: list[tuple[int, int]]

    @property
    def bends(self) -> Mask:
        """Mark the columns that are neither the constant, a line nor a level."""
        return self.terms > 1

    @property
    def lines(self) -> Mask:
        return np.asarray(self.terms == 1)

    @property
    def terms(self) -> Indices:
        """Number each spline's columns from 1. The constant and levels get 0; pairs come last."""
        features = zip(self.spans, self.widths, strict=True)
        own = [(1 + np.arange(n)) * bool(span) for span, n in features]
        paired = sum(self._paired(*pair) for pair in self.pairs)
        return np.concatenate([[0], *own, np.full(paired, MOST_TERMS + 1)])

    @property
    def owners(self) -> Indices:
        """Each column's feature, and -1 for the constant and for pairs."""
        own = np.repeat(np.arange(-1, len(self.widths)), [1, *self.widths])
        return np.pad(own, (0, len(self.terms) - len(own)), constant_values=-1)

    def block(self, feature: int, values: Array) -> Array:
        """Return one feature's columns."""
        span, width = self.spans[feature], self.widths[feature]
        if span:
            return spline_terms((values - span[0]) / (span[1] - span[0] or 1))[:, :width]
        return np.asarray(values[:, None] == np.arange(1, width + 1), np.float64)

    def columns(self, points: Array, typical: Array | None = None) -> Array:
        """A missing value gets the `typical` entries of its feature's columns."""
        blocks, start = [], 1
        for feature, (column, width) in enumerate(zip(points.T, self.widths, strict=True)):
            block = self.block(feature, column)
            block[np.isnan(column)] = 0 if typical is None else typical[start : start + width]
            blocks.append(block)
            start += width
        for i, j in self.pairs:
            one, other = (blocks[own][:, : self._straight(own)] for own in (i, j))
            blocks.append((one[:, :, None] * other[:, None]).reshape(len(points), -1))
        return np.hstack([np.ones((len(points), 1)), *blocks])

    def ridge(self, strength: float) -> Array:
        """Return a penalty that settles what the grid leaves open in favour of lines."""
        return np.diag(strength * np.r_[1e-6, np.where(self.bends, 1, 1e-2)[1:]])

    def project(self, columns: Array, weights: Array) -> Array:
        """Return (columns, points), which turns a function's values into its coefficients."""
        weighted = columns.T * weights
        return np.asarray(np.linalg.solve(weighted @ columns + self.ridge(1e-8), weighted))

    def _paired(self, one: int, other: int) -> int:
        return self._straight(one) * self._straight(other)

    def _straight(self, feature: int) -> int:
        return min(self.widths[feature], 1) if self.spans[feature] else self.widths[feature]


def additive_basis(points: Array, n_levels: list[int], *, whole: bool = False) -> Basis:
    """`n_levels` is 0 for a numeric feature. A `whole` basis saves no terms for want of room."""
    numeric = n_levels.count(0)
    room = min(len(points), _MOST_COLUMNS) - 1 - sum(count - 1 for count in n_levels if count)
    most = MOST_TERMS if whole else int(np.clip(room // max(numeric, 1), 1, MOST_TERMS))
    pairs = list(zip(points.T, n_levels, strict=True))
    return Basis(
        [None if count else (float(own.min()), float(own.max())) for own, count in pairs],
        [count - 1 if count else min(len(np.unique(own)) - 1, most) for own, count in pairs],
        [],
    )


def determining(given: Array, wanted: Array) -> Array | None:
    """Return the least-squares map (columns, points) from values at the `given` columns.

    Return None if that leaves the function open at any `wanted` ones, or all but open.
    """
    sizes, axes = np.linalg.eigh(given.T @ given)
    firm = sizes > _FAINTEST * sizes[-1]
    if np.abs(wanted @ axes[:, ~firm]).max(initial=0) > 1e-6:
        return None
    return np.asarray(axes[:, firm] / sizes[firm] @ (given @ axes[:, firm]).T)


def with_interactions(basis: Basis, points: Array, values: Array, weights: Array) -> Basis:
    """Add pairs, the best first, while each lowers the error of `values` at held-out points."""
    folds = np.random.RandomState(0).permutation(len(points)) % _FOLDS

    def error(own: Basis) -> float:
        columns, total = own.columns(points), 0.0
        for fold in range(_FOLDS):
            fitted = own.project(columns, weights * (folds != fold)) @ values
            total += (weights * (folds == fold)) @ np.square(columns @ fitted - values).sum(axis=1)
        return total

    spread = weights @ np.square(values - weights @ values / weights.sum()).sum(axis=1)
    columns = basis.columns(points)
    residuals = columns @ (basis.project(columns, weights) @ values) - values
    if weights @ np.square(residuals).sum(axis=1) <= 1e-6 * spread:
        return basis
    every = combinations(range(min(len(basis.widths), 12)), 2)
    pairs = [pair for pair in every if 0 < basis._paired(*pair) <= _MOST_PAIR_COLUMNS]
    least = error(basis)
    ranked = sorted(pairs, key=lambda pair: error(Basis(basis.spans, basis.widths, [pair])))
    for pair in ranked[:_MOST_PAIRS]:
        wider = Basis(basis.spans, basis.widths, [*basis.pairs, pair])
        if (found := error(wider)) < 0.95 * least and least - found > 1e-4 * spread:
            basis, least = wider, found
    return basis


def spline_terms(position: Array) -> Array:
    """Return (n, 6) terms that are orthonormal over [0, 1], each with those before it."""
    return _powers(position) @ _orthonormalising()[:, 1:]


def _powers(position: Array) -> Array:
    inside = position.clip(0, 1)[:, None]
    beyond, past = position[:, None] - inside, np.maximum(inside - np.r_[0, _KNOTS], 0)
    cubics = past * past * (past + 3 * beyond)
    square = inside * (inside + 2 * beyond)
    return np.hstack([np.ones_like(inside), position[:, None], square, cubics])


@cache
def _orthonormalising() -> Array:
    powers = _powers(np.linspace(0, 1, 201))
    return np.linalg.inv(np.linalg.cholesky(powers.T @ powers / len(powers))).T
