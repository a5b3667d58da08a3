"""Means of a bent function, and their tangents, through which intervals are worked out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.method import links
from metahunt.method.links import Link
from metahunt.method.standins.bend import Bend
from metahunt.support.arrays import Array, Indices

_WIDEST = 12  # of an interval's arm, on the link's scale


@dataclass(frozen=True)
class Means:
    """Some of a bent function's means, at `outputs`.

    `people` has the basis's columns in blocks of (means, people, columns), with an axis of length
    one where all are alike. Several people follow the bend's drawn ones, and have their weights.
    """

    bend: Bend
    outputs: Indices
    people: list[Array]
    pooled: Array

    @cached_property
    def shares(self) -> Array:
        own = self.bend.weights[: max(block.shape[1] for block in self.people)]
        return np.asarray(own / own.sum())

    def exact(self, function: Array) -> Array:
        return np.asarray(self._means(self.bend.fit(function[self.bend.places])[0]) @ self.shares)

    @cached_property
    def fitted(self) -> tuple[Array, Array]:
        return self.bend.fit(self.pooled[self.bend.places])

    @cached_property
    def tangent(self) -> tuple[Array, Array, Array]:
        """The `pooled` function's means, and the two factors of their slope in its values."""
        means, response = self._means(self.fitted[0]), self.fitted[1] @ self.bend.reading
        slopes = links.slope_at(self.bend.link, means) * self.shares
        each = (np.broadcast_to(own, (*means.shape, own.shape[2])) for own in self.people)
        of_means = np.vstack([np.einsum("kn,knp->pk", slopes, own) for own in each])
        return means @ self.shares, response.T, of_means

    def _means(self, coefficients: Array) -> Array:
        linear, start = np.zeros((len(self.outputs), len(self.shares))), 0
        for block in self.people:
            linear += block @ coefficients[start : (start := start + block.shape[2])]
        return links.mean_at(self.bend.link, linear)

    @property
    def leeway(self) -> Array:
        own = self.bend.leeway(self.pooled[self.bend.places], self.fitted[0])
        return np.asarray(own @ self.tangent[2])


@dataclass(frozen=True)
class Bent:
    """So many means of the bent function, in any strata. One that no part gives is NaN."""

    link: Link
    parts: list[Means]
    count: int

    def exact(self, functions: Array) -> Array:
        found = np.full((len(functions), self.count), np.nan)
        for part in self.parts:
            found[:, part.outputs] = [part.exact(function) for function in functions]
        return found

    @cached_property
    def anchors(self) -> Array:
        found = np.full(self.count, 0.5)
        for part in self.parts:
            found[part.outputs] = part.tangent[0]
        return found

    @cached_property
    def leeway(self) -> Array:
        """(causes, means). A cause moves every stratum at once, and so cancels between arms."""
        each = [part.leeway for part in self.parts]
        found = np.zeros((len(each[0]), self.count))
        for part, own in zip(self.parts, each, strict=True):
            found[:, part.outputs] = own
        return found

    def linear(self, values: Array) -> Array:
        """Return how the means follow a small change `values` (..., points) of the function."""
        found = np.zeros((*values.shape[:-1], self.count))
        for part in self.parts:
            _, response, slopes = part.tangent
            found[..., part.outputs] = values[..., part.bend.places] @ response @ slopes
        return found

    def matrix(self, n_points: int) -> Array:
        """Return `linear` as (points, means)."""
        found = np.zeros((n_points, self.count))
        for part in self.parts:
            found[np.ix_(part.bend.places, part.outputs)] = np.matmul(*part.tangent[1:])
        return found

    def on_the_link(self, ends: Array) -> Array:
        """Lay a tangent's interval (3, ...) on the link's scale, where it cannot reach a bound.

        If the end away from the nearer bound has been widened already, that stays.
        """
        anchors, (estimate, lower, upper) = self.anchors, ends
        most = 1 - (1 - anchors) / 100 if self.link == "logit" else np.inf
        centre = estimate.clip(anchors / 100, most)
        slope = np.maximum(*(links.slope_at(self.link, own) for own in (centre, anchors)))
        reach = np.minimum(np.minimum(estimate - lower, upper - estimate) / slope, _WIDEST)
        linear = links.linear_at(self.link, centre)
        low, high = (links.mean_at(self.link, linear + own) for own in (-reach, reach))
        is_high = (self.link == "logit") & (centre > 0.5)
        low = np.where(is_high & (lower > 0), np.minimum(low, lower), low)
        high = np.where(~is_high & (upper < most), np.maximum(high, upper), high)
        return np.where(np.isfinite(ends), [centre, low, high], ends)
