"""The few numbers of each release on which sites are compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metahunt.method.measuring.estimates import FEWEST_SITES
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.gaps import own_weights
from metahunt.method.sites.variances import typical
from metahunt.populations.strata import Strata
from metahunt.support.arrays import Array, Curves, Indices, Mask

_MOST_POINTS = 256
_WELL_ANSWERED = 0.8  # of the most sites that any arm has at any time
_MOST_SLOPES = 8
_WORTH_MOVING = 0.25  # of the variance
_UNVOUCHED = 4  # a site without curves may have added noise for privacy


class Level(NamedTuple):
    values: Array
    variances: Array


@dataclass(frozen=True)
class Reading:
    """One quantity at some people: `values` and `has_value` (m, P), and `curves` (m, R, P).

    Curves are zero at a gap, and NaN for a site that has none.
    """

    values: Array
    has_value: Mask
    curves: Curves
    weights: Array
    sizes: Array | None

    @cached_property
    def shares(self) -> Array:
        """(m, P): the weights among a site's own values, or NaN if it lacks half of the people."""
        own = self.has_value * self.weights
        totals = own.sum(axis=1, keepdims=True)
        return np.asarray(own / np.where(totals >= 0.5, totals, np.nan))

    @cached_property
    def shapes(self) -> Array:
        """(m, P): each function less its own mean, and zero where that is unknown."""
        own = np.einsum("ip,ip->i", self.values, self.shares)
        return np.asarray(np.nan_to_num(self.values - own[:, None]) * self.has_value)

    def errors(self, weights: Array) -> Array:
        """Return (m, R): draws of the error of each site's sum under its `weights` (m, P)."""
        return (self.curves @ weights.astype(np.float32)[..., None])[..., 0].astype(np.float64)

    def cautious(self, variances: Array) -> Array:
        """A site is never taken to be more precise than its size implies. Zero without curves."""
        sizes = np.ones(len(variances)) if self.sizes is None else self.sizes
        usual = typical((variances * sizes)[:, None]) / sizes  # a median, which no wrong site moves
        return np.where(np.isnan(variances), _UNVOUCHED * usual, np.fmax(variances, usual))

    @cached_property
    def level(self) -> Level:
        """Each site's mean over the consortium's people."""
        means = np.where(np.isnan(self.shares[:, 0]), np.nan, self.values @ self.weights)
        return Level(means, self.cautious(self._whole))

    @cached_property
    def surest_level(self) -> Level:
        """The same, but at a site's own people where those are far from the consortium's."""
        there, _, variances = self._at_own_people
        is_far = variances < _WORTH_MOVING * self._whole
        values = np.where(is_far, there, self.level.values)
        return Level(values, self.cautious(np.where(is_far, variances, self._whole)))

    @cached_property
    def own_variances(self) -> Array:
        """The variance of a site's mean, less most of what an unusual mix of people adds.

        Not all of it, since a risk or a count also varies least wherever it is lowest.
        """
        return np.minimum(self._whole, 2 * self._at_own_people[1])

    @cached_property
    def _whole(self) -> Array:
        return np.asarray(np.square(self.errors(self.shares)).sum(axis=1))

    @cached_property
    def _at_own_people(self) -> tuple[Array, Array, Array]:
        """Return the value where the error is least, that variance, and it with that of the place.

        A lab of students says little of a mean over all ages, since its slopes' errors swamp it.
        Regressing the draws of the mean's error on those of some slopes takes that part out.
        """
        draws, n_curves = self.errors(self.shares), self.curves.shape[1]
        size = len(self.weights), min(_MOST_SLOPES, n_curves // 4)
        mixes = np.random.default_rng(0).standard_normal(size) * np.sqrt(self.weights)[:, None]
        slopes = (self.curves @ mixes.astype(np.float32)).astype(np.float64)
        slopes -= draws[..., None] * (self.has_value @ mixes)[:, None]
        left, spreads, right = np.linalg.svd(np.nan_to_num(slopes), full_matrices=False)
        is_real = spreads**2 > 1e-4 * self._whole[:, None]
        along = np.einsum("irk,ir->ik", left, draws) * is_real
        seen = np.where(is_real, np.einsum("ikj,ij->ik", right, self.shapes @ mixes) / spreads, 0)
        least = (self._whole - np.square(along).sum(axis=1)) / (1 - is_real.sum(axis=1) / n_curves)
        there = self.level.values - (along * seen).sum(axis=1)
        return there, least, least * (1 + np.square(seen).sum(axis=1) / n_curves)


def combined(readings: Sequence[Reading], factors: Sequence[float] | None = None) -> Reading:
    """Return a sum of readings at the same people, by default their mean."""
    if len(readings) == 1:
        return readings[0]
    terms = list(zip(factors or [1 / len(readings)] * len(readings), readings, strict=True))
    has_value = np.all([own.has_value for own in readings], axis=0)
    values = np.asarray(sum(factor * own.values for factor, own in terms))
    summed = sum(factor * own.curves for factor, own in terms)
    curves = np.asarray(summed * has_value[:, None], np.float32)
    return Reading(values, has_value, curves, readings[0].weights, readings[0].sizes)


def read(sites: Sites, strata: Strata) -> list[dict[str, Reading]]:
    """Return, for each time, the arms that most sites answered. Without arms the key is ""."""
    arms, n_times, columns = strata.arms or ("",), len(strata.times) or 1, sites.places
    if len(columns) != len(arms) * n_times or len(set(map(len, columns))) > 1:
        arms, n_times, columns = ("",), 1, columns[:1]  # the strata are not of the same people
    weights = np.sum([sites.norm[own] for own in columns], axis=0)
    kept = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), _MOST_POINTS)]
    if not len(kept):
        return []
    weights = weights[kept] / weights[kept].sum()
    each = [_reading(sites, stratum, own[kept], weights) for stratum, own in enumerate(columns)]
    counts = np.array([np.isfinite(own.shares[:, 0]).sum() for own in each])
    is_answered = counts >= max(_WELL_ANSWERED * counts.max(), FEWEST_SITES)
    by_time = []
    for time in range(n_times):
        places = zip(arms, range(time, len(each), n_times), strict=True)
        by_time.append({arm: each[place] for arm, place in places if is_answered[place]})
    return list(filter(None, by_time))


def _reading(sites: Sites, stratum: int, columns: Indices, weights: Array) -> Reading:
    values = sites.functions[:, columns]
    if sites.errors is None:
        curves = np.full((len(values), 1, len(weights)), np.nan, np.float32)
    else:
        curves = np.ascontiguousarray(sites.errors[..., columns])
    has_value = sites.has_value[:, columns]
    if sites.borrowed is not None:  # a borrowed shape is no evidence, so it is taken off again
        flat = sites.borrowed[:, stratum]
        own = own_weights(~has_value[flat], weights)[..., None]
        values[flat] = (values[flat, None] @ own)[:, 0]
        curves[flat] = curves[flat] @ own * has_value[flat, None]
    return Reading(values, has_value, curves, weights, sites.sizes)
