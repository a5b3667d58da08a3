"""A fit's points: the published grid's, and then the stand-ins, who carry all the weight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from metahunt.method.balancing import entropy_balance
from metahunt.method.basis import Basis
from metahunt.method.links import Link
from metahunt.method.standins.margins import Margin, quantiles
from metahunt.support.arrays import Array, Indices, Mask

People = Sequence[Margin]
_USUAL_COUNT, _MOST, _FEWEST = 512, 4096, 128
_AT_A_LEVEL = 8  # however rare a level is, it gets about so many, of less weight
_CELLS = 12


@dataclass(frozen=True)
class Trait:
    """A feature has `levels`, or else the `ends` between which people lie."""

    name: str
    levels: list[str] | None
    ends: tuple[float, float]


@dataclass(frozen=True)
class StandIns:
    """`points` is (published + stand-ins, features), and `weights` make them resemble `people`.

    Arms and times are no part of this: a fit has each point once in every stratum.
    """

    traits: list[Trait]
    basis: Basis
    link: Link
    people: list[Margin]
    points: Array
    weights: Array
    n_published: int

    @cached_property
    def columns(self) -> Array:
        return self.basis.columns(self.points)

    @cached_property
    def at_levels(self) -> list[Array]:
        """For each feature, (points, levels) indicators. A number has no column."""
        pairs = zip(self.points.T, self.traits, strict=True)
        return [1.0 * (own[:, None] == np.arange(len(t.levels or ()))) for own, t in pairs]

    @cached_property
    def gram(self) -> Array:
        """The mean product of any two columns, among the people."""
        means = self.means(self.people)
        pairs = zip(self._own_blocks, self.people, strict=True)
        within = [np.cov(block.T, aweights=own.shares, ddof=0) for block, own in pairs]
        covariance = block_diag([[0]], *(own for own in within if own.size))
        return np.asarray(np.outer(means, means) + covariance)

    @cached_property
    def polynomials(self) -> tuple[Array, Array, Array]:
        """The constant, and each curved number's line and parabola, as (columns, functions).

        Among the people they have unit size, and are orthogonal.
        """
        found, size = [], len(self.gram)
        for line in np.flatnonzero(self.basis.lines & np.roll(self.basis.terms == 2, -1)):
            own = np.eye(size)[:, np.r_[0, line, line + 1]]
            gram = own.T @ self.gram @ own
            if np.linalg.cond(gram) < 1e12:  # or the people have only one or two values
                found.append(np.linalg.solve(np.linalg.cholesky(gram), own.T)[1:])
        lines, parabolas = np.reshape(found, (-1, 2, size)).transpose(1, 2, 0)
        return np.eye(size, 1), lines, parabolas

    @cached_property
    def hinges(self) -> Array:
        """For each parabola, the basis's nearest curve that goes on as a line on either side.

        On a link's scale, a parabola would give the few people far out an absurd risk.
        """
        level, lines, parabolas = self.polynomials
        found = np.zeros_like(parabolas)
        for hinge, line in zip(found.T, lines.T, strict=True):
            feature = self.basis.owners[np.flatnonzero(line)[-1]]
            own, span = self.people[feature], self.basis.spans[feature] or (0, 0)
            low, high = (own.mean + own.sd * np.array([-8, 8])).clip(*span)
            far = np.linspace(low, high, len(own.values))
            values = np.r_[own.values, far]
            weights = np.r_[own.shares, np.full(len(far), 0.1 / len(far))]
            columns = np.column_stack([np.ones(len(values)), self.basis.block(feature, values)])
            shape = np.hypot(1, (values - own.mean) / own.sd)
            roots, places = np.sqrt(weights), np.isin(self.basis.owners, [-1, feature])
            hinge[places] = np.linalg.lstsq(columns * roots[:, None], shape * roots, rcond=1e-6)[0]
            for other in (level[:, 0], line):
                hinge -= other * (other @ self.gram @ hinge)
            hinge /= np.sqrt(hinge @ self.gram @ hinge)
        return found

    def means(self, people: People) -> Array:
        each = (own.shares @ self._block(j, own) for j, own in enumerate(people))
        return np.concatenate([[1], *each])

    def known_levels(self, has_value: Mask) -> list[Mask]:
        """Return for each feature the levels (..., levels) at which there is any value."""
        ends, together = self._all_levels
        return np.split(has_value.astype(np.float32) @ together > 0, ends, axis=-1)

    @cached_property
    def _all_levels(self) -> tuple[Indices, Any]:
        ends = np.cumsum([own.shape[1] for own in self.at_levels])[:-1]
        return ends, np.hstack(self.at_levels, dtype=np.float32)

    def covered(self, has_value: Mask, groups: Sequence[People]) -> Array:
        """Return (sites, groups): the share of the people whose levels all have a value."""
        share = has_value.any(axis=1, keepdims=True) * np.ones(len(groups))
        for feature, known in enumerate(self.known_levels(has_value)):
            if known.shape[1]:
                share *= known @ np.transpose([people[feature].shares for people in groups])
        return np.asarray(share)

    def averaging(self, people: People, support: Mask) -> Array:
        """Return weights on the points whose sum with a function's values is its mean for `people`.

        They are exact for the basis, and so may be negative. They lean on the points that are most
        like those people, which keeps what the basis lacks.
        """
        lean = self._nearness(people, support) + 0.01 * self.weights + 1e-7 / len(support)
        weighted = self.columns.T * (lean * support)
        gram = weighted @ self.columns + 1e-14 * np.eye(len(weighted))
        return np.asarray(np.linalg.solve(gram, self.means(people)) @ weighted)

    def blocks_of(self, groups: Sequence[People], count: int) -> list[Array]:
        """Return the columns of those whom `draw` gives, as (groups, people, columns) a feature.

        What is the same for all groups, or for all of a group's people, is there only once.
        """
        blocks = [np.ones((1, 1, 1))]
        for feature, margins in enumerate(zip(*groups, strict=True)):
            if all(_is_same(own, margins[0]) for own in margins):
                margins = margins[:1]
            some = slice(1 if all(np.count_nonzero(own.shares) == 1 for own in margins) else None)
            each = (self._block(feature, m)[self._places(feature, m, count)[some]] for m in margins)
            blocks.append(np.array(list(each)))
        return blocks

    def draw(self, people: People, count: int) -> Array:
        columns = [own.values[self._places(j, own, count)] for j, own in enumerate(people)]
        return np.transpose(columns)

    def supported(self, people: People, has_value: Mask) -> tuple[People, float, Mask]:
        """Return the people at levels with values, the others' share, and the points of those."""
        kept, share = list(people), 1.0 * has_value.any()
        lost, known = np.full(len(has_value), not share), self.known_levels(has_value)
        for feature, margin in enumerate(people):
            if len(known[feature]) and (lacking := ~known[feature] & (margin.shares > 0)).any():
                shares = margin.shares * known[feature]
                share *= shares.sum()
                kept[feature] = replace(margin, shares=shares / (shares.sum() or 1))
                lost |= self.at_levels[feature] @ lacking > 0
        return kept, 1 - share, lost

    def _places(self, feature: int, margin: Margin, count: int) -> Indices:
        """Each person keeps their rank in every feature, but in one that is set for everyone."""
        n_features = len(self.traits)
        column = feature + margin.is_set * n_features
        return margin.places(quantiles(count, 2 * n_features)[:, column])

    def _block(self, feature: int, margin: Margin) -> Array:
        is_own = margin is self.people[feature]
        return self._own_blocks[feature] if is_own else self.basis.block(feature, margin.values)

    @cached_property
    def _own_blocks(self) -> list[Array]:
        return [self.basis.block(j, own.values) for j, own in enumerate(self.people)]

    def _nearness(self, people: People, support: Mask) -> Array:
        """Importance weights: how common each point is among `people`, over that among points."""
        cuts, cells, log_density = self._cells
        logs = -log_density
        for margin, own, cell in zip(people, cuts, cells, strict=True):
            shares = np.bincount(np.searchsorted(own, margin.values), margin.shares, len(own) + 1)
            logs = logs + np.log(shares + 1e-6)[cell]
        nearness = np.exp(logs - logs[support].max()) * support
        return np.asarray(nearness / nearness.sum())

    @cached_property
    def _cells(self) -> tuple[list[Any], list[Indices], Array]:
        """Cut each feature, finely where people are. Return the cuts, and each point's cell and
        the log of how densely points lie there."""
        cuts, cells, count = [], [], self.n_published
        logs = np.log([[count], [len(self.points) - count]]) * np.ones(len(self.points))
        for trait, margin, column in zip(self.traits, self.people, self.points.T, strict=True):
            steps = np.arange(1, _CELLS) / _CELLS
            of_grid = np.quantile(column[:count], steps)
            own = np.union1d(margin.values[margin.places(steps)], of_grid)
            cuts.append(np.arange(len(trait.levels) - 1) + 0.5 if trait.levels else own)
            cells.append(cell := np.searchsorted(cuts[-1], column))
            for log, part in zip(logs, (cell[:count], cell[count:]), strict=True):
                log += np.log(np.bincount(part, minlength=cell.max() + 1) / len(part) + 1e-6)[cell]
        return cuts, cells, np.logaddexp(*logs)


def draw_stand_ins(
    traits: list[Trait], basis: Basis, link: Link, people: People, grid: Array, room: int = _MOST
) -> StandIns:
    """`room` is the most stand-ins that the fit's memory allows."""
    count = _USUAL_COUNT
    while count < min(4 * len(basis.bends), _MOST):
        count *= 2
    while count > max(room, _FEWEST):
        count //= 2
    columns, weights = [], np.ones(count)
    for trait, margin, at in zip(traits, people, quantiles(count, len(people)).T, strict=True):
        often = np.maximum(margin.shares, _AT_A_LEVEL / count) if trait.levels else margin.shares
        places = Margin(margin.values, often / often.sum()).places(at)
        columns.append(margin.values[places])
        weights *= np.maximum(margin.shares[places] / often[places], 1e-6)
    points, twins = np.unique(np.transpose(columns), axis=0, return_inverse=True)
    weights = np.bincount(twins.ravel(), weights) / weights.sum()
    weights = entropy_balance(weights, _departures(traits, people, points), 1e-6, evenly=0)
    every, weights = np.vstack([grid, points]), np.r_[np.zeros(len(grid)), weights]
    return StandIns(traits, basis, link, list(people), every, weights, len(grid))


def _is_same(one: Margin, other: Margin) -> bool:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return one is other or all(np.array_equal(*pair) for pair in pairs)


def _departures(traits: list[Trait], people: People, points: Array) -> Array:
    """Return (points, terms), which average zero where shares, means and spreads are right."""
    terms = []
    for trait, margin, column in zip(traits, people, points.T, strict=True):
        if trait.levels:
            terms += list((margin.values[:, None] == column) - margin.shares[:, None])
        else:
            standard = (column - margin.mean) / (margin.sd or 1)
            terms += [standard, 0.1 * (standard**2 - bool(margin.sd))]
    return np.transpose(terms)
