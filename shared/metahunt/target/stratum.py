"""One arm at one time: its predicted values as coefficients, and how other values move those."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.method import links
from metahunt.method.basis import Basis
from metahunt.method.links import Link
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.variances import smoothed

_LEAST_MEAN = 1e-4
_LARGEST_COEFFICIENT = 5  # on the logit or log scale; columns are of about unit size
_UNWEIGHTED = 0.002  # the share of points where nobody is, which keeps them determined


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
        return np.asarray(
            sites.has_value[:, self.places] @ self.weights >= 0.5 * self.weights.sum()
        )

    def varies(self, sites: Sites) -> Mask:
        """A release that went flat to hide few events says nothing of the function's shape."""
        values = np.where(sites.has_value, sites.functions, np.nan)[:, self.places]
        return np.asarray(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))

    def variances_of_means(self, sites: Sites) -> Array:
        assert sites.errors is not None
        stated = np.square(sites.errors[..., self.places] @ self.weights).sum(axis=1, keepdims=True)
        stated[~self.has_evidence(sites)] = np.nan
        return smoothed(stated, sites.sizes)[:, 0]

    def person_variance(self, sites: Sites) -> float:
        """Return a site's variance times its size, or 0 if sizes are unknown."""
        return (
            0.0
            if sites.sizes is None
            else float(np.median(self.variances_of_means(sites) * sites.sizes))
        )


def fit_stratum(
    link: Link,
    basis: Basis,
    columns: Array,
    places: Indices,
    values: Array,
    support: Mask,
    weights: Array,
) -> Stratum:
    weights = (weights / weights.sum() + _UNWEIGHTED / len(weights)) * (
        support if support.any() else 1
    )
    weights = weights / weights.sum()
    if link == "identity":
        coefficients = basis.project(columns, weights) @ values
    else:
        coefficients = _bent(link, basis, columns, values, weights)
    slopes = links.slope_at(link, links.mean_at(link, columns @ coefficients))
    slopes = np.maximum(slopes, 0.05 * weights @ slopes)
    return Stratum(
        places, columns, support, weights, values, coefficients, slopes, basis.ridge(1e-3)
    )


def _bent(link: Link, basis: Basis, columns: Array, line: Array, weights: Array) -> Array:
    """Fit the link's model to the unclipped line, as a fractional outcome.

    Where the line says that a group's risk is below zero, no such model exists. The penalty then
    grows until one does.
    """
    least = _LEAST_MEAN * (1 if link == "logit" else weights @ np.abs(line) or 1)
    mean = np.clip(weights @ line, least, 1 - least if link == "logit" else np.inf)
    line, start = line + mean - weights @ line, links.linear_at(link, np.full(len(line), mean))
    information = links.slope_at(link, np.array(mean))
    for strength in np.geomspace(1e-3, 100, 11):
        penalty = basis.ridge(strength * information)
        coefficients = links.regress(link, columns, start, line, weights, penalty)[0]
        if np.abs(coefficients[1:]).max(initial=0) < _LARGEST_COEFFICIENT:
            break
    coefficients[0] += start[0]
    return coefficients
