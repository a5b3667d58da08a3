"""Carrying a site's values and error curves from the published grid to the stand-ins.

The default learners' functions lie in the common basis, so for them this is exact. Any other
function, such as a tree's, is kriged. Both ways are linear, and a gap stays a gap.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from metahunt.method.basis import MOST_TERMS, determining
from metahunt.method.standins.layout import StandIns
from metahunt.support.arrays import Array, Indices, Mask

# The terms of a number: at a large site, at a smaller one, and at one too small for splines.
_TERMS = (MOST_TERMS, 4, 1)
_EXACT = 1e-5  # of the function's spread; single precision at a large site leaves less
_MOST_KRIGED = 1000


@dataclass(frozen=True)
class Carrier:
    """Carries the functions of one stratum that have values at the published points `known`."""

    stand_ins: StandIns
    known: Mask
    _regressions: dict[int, tuple[Array, Array, Array, int] | None] = field(default_factory=dict)

    @cached_property
    def reached(self) -> Mask:
        """The stand-ins whose levels all have values."""
        own, count = self.stand_ins, self.stand_ins.n_published
        lacking = np.full(len(own.points) - count, not self.known.any())
        for levels in own.at_levels:
            lacking |= levels[count:] @ (self.known @ levels[:count] == 0) > 0
        return ~lacking

    def carry(self, rows: Array) -> tuple[Array, float] | None:
        """`rows` holds a function's published values, and then any curves.

        Return them at the stand-ins that are `reached`, with the likely error that this adds to the
        function's mean. Return None if the values are too few to determine even its lines.
        """
        rows = rows[:, self.known]
        slack = _EXACT * rows[0].std() + 1e-12 * np.abs(rows[0]).max()
        for terms in _TERMS:
            if (found := self._regression(terms)) is not None:
                inverse, given, wanted, spare = found
                coefficients = rows @ inverse.T
                is_exact = np.abs(given @ coefficients[0] - rows[0]).max() <= slack
                if is_exact and (spare or terms == MOST_TERMS):
                    return coefficients @ wanted.T, 0.0
        if found is None:
            return None
        used, to_stand_ins, precision, variance = self._kriging
        rough = rows[0, used] @ precision @ rows[0, used] / len(used)
        return rows[:, used] @ to_stand_ins, float(np.sqrt(max(rough * variance, 0)))

    def _regression(self, terms: int) -> tuple[Array, Array, Array, int] | None:
        if terms not in self._regressions:
            own = self.stand_ins
            given, wanted = self._split(own.columns[:, own.basis.terms <= terms])
            inverse = determining(given, wanted)
            self._regressions[terms] = None
            if inverse is not None:
                spare = len(given) - round(np.einsum("pg,gp->", inverse, given))
                self._regressions[terms] = inverse, given, wanted, spare
        return self._regressions[terms]

    def _split(self, table: Array) -> tuple[Array, Array]:
        count = self.stand_ins.n_published
        return table[:count][self.known], table[count:][self.reached]

    @cached_property
    def _kriging(self) -> tuple[Indices, Array, Array, float]:
        """Lines and levels are fitted freely, and the rest is a rough surface.

        Return the points in use, the map from them, the precision of their values, and the variance
        of the stand-ins' mean, both for a surface of unit size.
        """
        own = self.stand_ins
        given, wanted = self._split(_by_rank(own))
        weights = self._split(own.weights)[1]
        weights = weights / weights.sum()
        used = np.argsort(-(_kernel(own, given, wanted) @ weights), kind="stable")[:_MOST_KRIGED]
        lines, wanted_lines = self._split(own.columns[:, ~own.basis.bends])
        given, lines = given[used], lines[used]
        among = _kernel(own, given, given) + 1e-6 * np.eye(len(used))
        system = lu_factor(np.block([[among, lines], [lines.T, -1e-9 * np.eye(lines.shape[1])]]))
        towards = np.vstack([_kernel(own, given, wanted), wanted_lines.T])
        solved = lu_solve(system, towards)
        variance = weights @ _kernel(own, wanted, wanted) @ weights
        variance -= (towards @ weights) @ (solved @ weights)
        precision = lu_solve(system, np.eye(len(towards), len(used)))
        return used, solved[: len(used)], precision[: len(used)], float(variance)


def carried_alone(stand_ins: StandIns | None, values: Array) -> Array:
    """Return a function without gaps at all of a fit's points, given at the published ones."""
    found = stand_ins and Carrier(stand_ins, np.ones(len(values), bool)).carry(values[None])
    return np.r_[values, found[0][0]] if found else values


def _by_rank(stand_ins: StandIns) -> Array:
    """Place numbers mostly by their rank among people, since a tree is flat where nobody is."""
    places = stand_ins.points.copy()
    for column, margin, span in zip(places.T, stand_ins.people, stand_ins.basis.spans, strict=True):
        if span:
            rank = np.interp(column, margin.values, margin.shares.cumsum() - margin.shares / 2)
            column[:] = 0.9 * rank + 0.1 * (column - span[0]) / (span[1] - span[0] or 1)
    return places


def _kernel(stand_ins: StandIns, one: Array, other: Array) -> Array:
    """Single features count most, and each further one in an interaction less."""
    found, joint = np.ones((len(one), len(other))), min(2 / len(stand_ins.traits), 0.5)
    for a, b, trait in zip(one.T, other.T, stand_ins.traits, strict=True):
        apart = np.abs(a[:, None] - b)
        found *= 1 + joint * (0.5 - (apart > 0) / 2 if trait.levels else 1 - apart)
    return found
