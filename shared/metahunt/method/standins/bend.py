"""Risks and rates are not additive, so a straight function is bent to their usual model.

A site's least squares match the outcome's sum with each column. So do the logistic and the
log-linear model. Fitted to the straight function over stand-ins, they find what rows would give.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metahunt.arrays import Array, Indices
from metahunt.method import links
from metahunt.method.basis import Basis
from metahunt.method.links import Link

_LEAST_MEAN = 1e-4
_LARGEST_COEFFICIENT = 5  # on the logit or log scale, for a column of unit size
# A site's ridge holds back a spline's bends as much as some 30 people would. What it has
# straightened is no evidence against the model's own curve, so the bends are held back by more.
_PEOPLE_A_BEND = 300
_USUAL_CURVE = 0.1  # the prior sd of a parabola of unit size, on the link's scale
_GUESSED = 0.1  # of a feature's effect
_WIDEST = 12  # of an interval's arm, on the link's scale


def bend_line(
    link: Link, columns: Array, line: Array, weights: Array, ridge: Array, firm: Array | float = 0
) -> tuple[Array, Array]:
    """Fit the link's model to the unclipped line, as a fractional outcome.

    Return its coefficients and its loss's curvature. Where the line says that a group's risk is
    below zero, no such model exists, and the `ridge` grows until one does. `firm` is added to it.
    """
    least = _LEAST_MEAN * (1 if link == "logit" else weights @ np.abs(line) or 1)
    mean = np.clip(weights @ line, least, 1 - least if link == "logit" else np.inf)
    line, start = line + mean - weights @ line, links.linear_at(link, np.full(len(line), mean))
    information = links.slope_at(link, np.array(mean))
    for strength in np.geomspace(1e-3, 100, 11):
        penalty = information * (strength * ridge + firm)
        coefficients, curvature, _ = links.regress(link, columns, start, line, weights, penalty)
        if np.abs(coefficients[1:]).max(initial=0) < _LARGEST_COEFFICIENT:
            break
    coefficients[0] += start[0]
    return coefficients, curvature


@dataclass(frozen=True)
class Parabolas:
    """One for each number that can curve, of unit size among the people, by its `coefficients`.

    `probes` read their sizes off a function's values at the stand-ins. The sites kept 1 / `gains`
    of each, and a gain of 0 means none. `errors` are the standard errors of the restored sizes.
    """

    coefficients: Array
    probes: Array
    gains: Array
    errors: Array

    @cached_property
    def restoring(self) -> Array:
        """(columns, stand-ins): the coefficients of the curvature that a function has lost."""
        return np.asarray(self.coefficients * (self.gains - 1).clip(0) @ self.probes.T)


@dataclass(frozen=True)
class Bend:
    """The model of one stratum, whose stand-ins are at `places` among the fit's points.

    `size` is a typical site's number of people.
    """

    link: Link
    basis: Basis
    places: Indices
    columns: Array
    weights: Array
    parabolas: Parabolas
    size: float

    def on(self, basis: Basis, columns: Array) -> "Bend":
        """Return the same for a basis that has these columns first, and then some pairs."""
        own = self.parabolas.coefficients
        wider = replace(
            self.parabolas, coefficients=np.pad(own, ((0, len(basis.terms) - len(own)), (0, 0)))
        )
        return replace(self, basis=basis, columns=columns, parabolas=wider)

    def fit(self, line: Array) -> tuple[Array, Array]:
        """Return the coefficients, and how they follow the line: (columns, stand-ins)."""
        standard, to_basis, places = self._standardised
        restoring, sums = self.parabolas.restoring, standard.T * self.weights
        line = line + self.columns @ (restoring @ line)
        firm = np.where(self.basis.bends, _PEOPLE_A_BEND / self.size, 0)
        firm[places] = self._doubts(line)[self.parabolas.gains > 0]
        given = standard, line, self.weights, self.basis.ridge(1), np.diag(firm)
        found, curvature = bend_line(self.link, *given)
        response = np.linalg.solve(curvature, sums + sums @ self.columns @ restoring)
        return to_basis @ found, to_basis @ response

    def leeway(self, line: Array, coefficients: Array | None = None) -> Array:
        """Return (causes, columns): changes of the coefficients that no release could rule out.

        A parabola may be larger than it was let be. A bent function's `coefficients` also rest on
        how people are spread, which stand-ins only guess.
        """
        curves = self.parabolas
        if coefficients is None:
            spread = np.sqrt(self.weights @ (line - self.weights @ line) ** 2)
            return np.asarray((curves.coefficients * (curves.gains == 0)).T * _USUAL_CURVE * spread)
        doubts = self._doubts(line)
        held_back = np.where(curves.gains > 0, doubts / (1 + doubts), 1)
        owners = np.repeat(np.arange(-1, len(self.basis.widths)), [1, *self.basis.widths])
        effects = (owners == np.arange(len(self.basis.widths))[:, None]) * coefficients
        effects[:, 0] = -effects @ (self.weights @ self.columns)
        return np.vstack([(curves.coefficients * held_back).T * _USUAL_CURVE, _GUESSED * effects])

    def _doubts(self, line: Array) -> Array:
        """Each parabola's noise over its prior variance."""
        information = links.slope_at(self.link, np.array(self.weights @ line)).clip(1e-12)
        return np.asarray((self.parabolas.errors / information / _USUAL_CURVE).clip(max=1e3) ** 2)

    @cached_property
    def _standardised(self) -> tuple[Array, Array, Indices]:
        """Lines and parabolas count in the people's units, however wide their ranges are."""
        centres = np.r_[0, (self.weights @ self.columns)[1:]]
        spreads = np.sqrt(self.weights @ (self.columns - centres) ** 2)
        to_basis = np.diag(1 / np.where(self.basis.lines & (spreads > 1e-9), spreads, 1))
        to_basis[0] -= centres @ to_basis
        parabolas = self.parabolas.coefficients[:, self.parabolas.gains > 0]
        places = ((self.basis.terms[:, None] == 2) & (parabolas != 0)).argmax(axis=0)
        to_basis[:, places] = parabolas
        return self.columns @ to_basis, to_basis, places


@dataclass(frozen=True)
class Means:
    """Some of a bent function's means, at `outputs`. Each is over one of (means, people, columns).

    Near the `pooled` function they are `anchors` plus `slopes` times the change in coefficients.
    """

    bend: Bend
    outputs: Indices
    people: Array
    pooled: Array

    def exact(self, function: Array) -> Array:
        found = self.bend.fit(function[self.bend.places])[0]
        return np.asarray(links.mean_at(self.bend.link, self.people @ found).mean(axis=1))

    @cached_property
    def fitted(self) -> tuple[Array, Array]:
        return self.bend.fit(self.pooled[self.bend.places])

    @cached_property
    def tangent(self) -> tuple[Array, Array, Array]:
        """The pooled function's means, and the two factors of their slope in its values."""
        coefficients, response = self.fitted
        means = links.mean_at(self.bend.link, self.people @ coefficients)
        slopes = np.einsum("kn,knp->pk", links.slope_at(self.bend.link, means), self.people)
        return means.mean(axis=1), response.T, slopes / means.shape[1]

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
