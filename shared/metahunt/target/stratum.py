"""One arm at one time: its predicted values as coefficients, and how other values move those."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.method import links
from metahunt.method.basis import Basis
from metahunt.method.links import Link
from metahunt.method.measuring.bending import bend_of
from metahunt.method.measuring.curvature import parabolas_of
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.variances import smoothed
from metahunt.method.standins.bend import bend_line
from metahunt.support.arrays import Array, Indices, Mask

_UNWEIGHTED = 0.002  # the share of points where nobody is, which keeps them determined
_BESIDE_STAND_INS = 1e-5  # the same where they may lie very far from anybody


@dataclass(frozen=True)
class Stratum:
    """`places` are its points on the grid, and the other arrays follow those.

    `slopes` is how fast the mean moves with the linear predictor.
    """

    places: Indices
    columns: Array
    support: Mask
    weights: Array
    predicted: Array
    coefficients: Array
    slopes: Array
    ridge: Array

    @cached_property
    def gram(self) -> Array:
        information = (self.columns.T * (self.weights * self.slopes)) @ self.columns
        return np.asarray(information + self.ridge * self.slopes.mean())

    @cached_property
    def response(self) -> Array:
        """(columns, points): the change in the coefficients for a small change in the values."""
        return np.asarray(np.linalg.solve(self.gram, self.columns.T * self.weights))

    def has_evidence(self, sites: Sites) -> Mask:
        covered = sites.has_value[:, self.places] @ self.weights
        return np.asarray(covered >= 0.5 * self.weights.sum())

    def varies(self, sites: Sites) -> Mask:
        """A release that went flat to hide few events says nothing of the function's shape."""
        values = np.where(sites.has_value, sites.functions, np.nan)[:, self.places]
        rounding = 1e-9 * np.abs(sites.functions).max() * bool(sites.stand_ins)
        varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1) + rounding
        if sites.borrowed is not None:
            varies &= ~sites.borrowed[:, self.places[0]]
        return np.asarray(varies)

    def variances_of_means(self, sites: Sites) -> Array:
        assert sites.errors is not None
        stated = np.square(sites.errors[..., self.places] @ self.weights).sum(axis=1, keepdims=True)
        stated[~self.has_evidence(sites)] = np.nan
        return smoothed(stated, sites.sizes)[:, 0]

    def person_variance(self, sites: Sites) -> float:
        """Return a site's variance times its size, or 0 if sizes are unknown."""
        if sites.sizes is None:
            return 0.0
        return float(np.median(self.variances_of_means(sites) * sites.sizes))


def fit_stratum(
    link: Link,
    basis: Basis,
    columns: Array,
    sites: Sites,
    stratum: int,
    predicted: Array,
    support: Mask,
) -> Stratum:
    """`predicted` and `support` are over all of the fit's points."""
    places = sites.places[stratum]
    values, own = predicted[places], support[places]
    weights = sites.grid_weights[np.array(sites.places)].sum(axis=0)
    unweighted = _UNWEIGHTED if sites.stand_ins is None else _BESIDE_STAND_INS
    weights = (weights + unweighted / len(places)) * (own if own.any() else 1)
    weights = weights / weights.sum()
    stand_ins = sites.stand_ins if sites.stand_ins and own @ sites.stand_ins.weights else None
    if link == "identity":
        coefficients = basis.project(columns, weights) @ values
        if stand_ins:
            curves = parabolas_of(sites, stratum, support)
            coefficients[: len(curves.coefficients)] += curves.restoring @ predicted[curves.places]
    elif stand_ins:
        bend = bend_of(sites, stratum, support, basis)
        coefficients = bend.fit(predicted[bend.places])[0]
    else:
        coefficients = bend_line(link, columns, values, weights, basis.ridge(1))[0]
    slopes = links.slope_at(link, links.mean_at(link, columns @ coefficients))
    slopes = np.maximum(slopes, 0.05 * weights @ slopes)
    return Stratum(places, columns, own, weights, values, coefficients, slopes, basis.ridge(1e-3))
