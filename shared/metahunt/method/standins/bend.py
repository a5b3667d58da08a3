"""Risks and rates are not additive, so a straight function is bent to their usual model.

A site's least squares match the outcome's sum with each column. So do the logistic and the
log-linear model. Fitted to the straight function over stand-ins, they find what rows would give.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from metahunt.method import links
from metahunt.method.basis import Basis
from metahunt.method.links import Link
from metahunt.support.arrays import Array, Indices

DRAWN = 8192
_LEAST_MEAN = 1e-4
_LARGEST_COEFFICIENT = 5  # on the logit or log scale, for a column of unit size
# A site's ridge holds back a spline's finer bends as much as some hundreds of people would. What it
# has straightened is no evidence against the model's own curve, so here they are held back by more.
_PEOPLE_A_BEND = 3000
_USUAL_CURVE = 0.1  # the prior sd of a parabola of unit size, on the link's scale
_OF_A_GAIN = 0.25
_GUESSED = 0.1  # of a feature's effect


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

    `probes` read their sizes off a function's values at `places`. The sites kept 1 / `gains`
    of each, and a gain of 0 means none. `errors` are the standard errors of the restored sizes.
    """

    places: Indices
    coefficients: Array
    probes: Array
    gains: Array
    errors: Array

    @cached_property
    def restoring(self) -> Array:
        """(columns, stand-ins): the coefficients of the curvature that a function has lost."""
        return np.asarray(self.coefficients * (self.gains - 1).clip(0) @ self.probes.T)

    def leeway(self, values: Array, spread: float) -> Array:
        """Return (causes, columns): how far each curve may be off, in a function of that `spread`.

        One that no site fitted may have any usual size, and a gain is only an estimate.
        """
        restored = (self.gains - 1).clip(0) * (values @ self.probes)
        sizes = np.where(self.gains > 0, _OF_A_GAIN * restored, _USUAL_CURVE * spread)
        return np.asarray((self.coefficients * sizes).T)


@dataclass(frozen=True)
class Bend:
    """The model of one stratum, fitted on people with these `columns` and `weights`.

    The first DRAWN of them follow the Sobol sequence. `reading` turns a function's values at the
    fit's own stand-ins into its straight coefficients. `size` is a typical site's.
    """

    link: Link
    basis: Basis
    reading: Array
    columns: Array
    weights: Array
    parabolas: Parabolas
    size: float

    @property
    def places(self) -> Indices:
        return self.parabolas.places

    def fit(self, values: Array) -> tuple[Array, Array]:
        """Return the coefficients, and how they follow the straight ones."""
        return self._remembered(values.tobytes())

    @cached_property
    def _remembered(self) -> Callable[[bytes], tuple[Array, Array]]:
        """One target is usually asked many questions."""
        return lru_cache(maxsize=16)(lambda values: self._fit(np.frombuffer(values)))

    def _fit(self, values: Array) -> tuple[Array, Array]:
        standard, to_basis, places = self._standardised
        line = self.columns @ (self.reading @ values)
        firm = np.where(self.basis.bends, _PEOPLE_A_BEND / self.size, 0)
        firm[places] = self._doubts(values)[self.parabolas.gains > 0]
        given = standard, line, self.weights, self.basis.ridge(1), np.diag(firm)
        found, curvature = bend_line(self.link, *given)
        return to_basis @ found, to_basis @ np.linalg.solve(curvature, self._sums)

    def leeway(self, values: Array, coefficients: Array) -> Array:
        """Return (causes, columns): changes of the `coefficients` that no release could rule out.

        A parabola may be larger than it was let be. And every effect rests on how people are
        spread, which stand-ins only guess.
        """
        curves, doubts = self.parabolas, self._doubts(values)
        held_back = np.where(curves.gains > 0, doubts / (1 + doubts), 1)
        effects = (self.basis.owners == np.arange(len(self.basis.widths))[:, None]) * coefficients
        effects[:, 0] = -effects @ (self.weights @ self.columns)
        return np.vstack([(curves.coefficients * held_back).T * _USUAL_CURVE, _GUESSED * effects])

    @cached_property
    def _sums(self) -> Array:
        return np.asarray(self._standardised[0].T * self.weights @ self.columns)

    def _doubts(self, values: Array) -> Array:
        """Each parabola's noise over its prior variance.

        One that the sites all but straightened rests on their few people far out, and counts less.
        """
        mean = self.weights @ self.columns @ self.reading @ values
        information = links.slope_at(self.link, np.array(mean)).clip(1e-12)
        errors = self.parabolas.errors * np.hypot(1, _OF_A_GAIN * self.parabolas.gains)
        return np.asarray((errors / information / _USUAL_CURVE).clip(max=1e3) ** 2)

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
