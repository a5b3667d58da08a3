"""Each site's own estimate of a functional, with its sampling variance."""

from dataclasses import dataclass

import numpy as np

from metahunt.errors import InputError
from metahunt.method.functionals import Measure, why_gaps
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.variances import smoothed
from metahunt.support.arrays import Array

FEWEST_SITES = 5
_ROUNDING = 1e-9  # of the variance at a point: what single precision leaves of an exact zero


@dataclass(frozen=True)
class Estimates:
    """Arrays are (m, 1) for a functional, and (m, G) for every point.

    `values` is NaN where a site gives no evidence. `stated` is the variance by a site's own curves,
    and `variances` is smoothed, or zero if no site has curves.
    """

    values: Array
    stated: Array
    variances: Array

    @property
    def counts(self) -> Array:
        return np.asarray(np.count_nonzero(~np.isnan(self.values), axis=0))


def fewest_of(n_sites: int) -> int:
    """Return how many must have values. Of many sites, a few would be a select few."""
    return FEWEST_SITES if n_sites >= FEWEST_SITES else min(n_sites, 2)


def site_estimates(sites: Sites, asked: Measure) -> Estimates:
    """Refuse a functional that gaps leave to too few sites."""
    values = asked.of_sites(sites.functions, sites.has_value)
    count = int(np.count_nonzero(~np.isnan(values[:, 0])))
    if asked.functional is not None and count < (needed := fewest_of(len(values))):
        raise InputError(
            f"Only {count} of {len(values)} sites have values for this, and it needs "
            f"{needed}. {why_gaps(sites.strata)} Widen the subgroup, or merge levels in a "
            "new analysis.",
            code="too_few_sites",
        )
    stated = _stated_variances(sites, asked, values.shape)
    stated[stated < _ROUNDING * sites.own_variances[1][:, None]] = 0
    stated[np.isnan(values)] = np.nan
    variances = smoothed(stated, sites.sizes)
    if asked.tangent and sites.sizes is not None:
        usual, per_person = sites.variances[1:].T, variances * sites.sizes[:, None]
        # One event in a ratio's rarer part makes a site look noisy. Were it to count less for
        # that, the ratio would lose just those events. So its noise as a whole decides.
        if usual.all() and np.ptp(per_person) > 1e-9 * per_person.max():
            variances = usual * np.nanmean(stated / usual)
    return Estimates(values, stated, variances)


def shared_variance(sites: Sites, asked: Measure, shares: Array) -> Array:
    """Return (columns,): the error that all sites have in common, which their scatter hides."""
    columns = len(asked.support) if asked.functional is None else 1
    of_filling = np.full(columns, _of_filling(sites, asked, shares))
    return np.asarray(of_filling + asked.guessed_variance)


def _of_filling(sites: Sites, asked: Measure, shares: Array) -> float:
    """Return what filled gaps add to the variance of the sites' mean under `shares` (m,).

    All sites' gaps are filled from the same few others, so their scatter does not show that error.
    A jackknife that fills them again does.
    """
    if sites.gaps is None or not len(asked.sides):
        return 0.0
    coefficients, functions = asked.coefficients[asked.used, 0], sites.functions[:, asked.used]
    if not (lost := sites.gaps[:, asked.used] * coefficients)[shares > 0].any():
        return 0.0
    own, at_gaps = functions @ coefficients, sites.on_gaps(asked.coefficients)[..., 0]
    known, means = own - np.einsum("ig,ig->i", lost, functions), []
    for rest, offsets, values in sites.refills:
        if (shares * rest).any():
            filled = known + (offsets * at_gaps).sum(axis=1) + lost @ values[asked.used]
            means.append(np.average([own, filled], 1, shares * rest))
    as_they_are, refilled = np.var(means, axis=0) * (len(means) - 1)
    return max(float(refilled - as_they_are), 0.0)


def _stated_variances(sites: Sites, asked: Measure, shape: tuple[int, ...]) -> Array:
    if sites.errors is None:
        return np.full(shape, np.nan)
    if asked.functional is None:
        return np.asarray(np.einsum("irg,irg->ig", sites.errors, sites.errors, dtype=np.float64))
    return np.asarray(np.square(moves_of(sites, asked)).sum(axis=1, keepdims=True))


def moves_of(sites: Sites, asked: Measure) -> Array:
    """Return (m, R): how far each error curve moves a site's value of the functional."""
    if sites.errors is None:
        return np.full((len(sites.functions), 1), np.nan)
    if len(asked.sides):
        flat = sites.errors.reshape(-1, len(asked.support))[:, asked.used]
        coefficients = asked.coefficients
        known = (flat @ coefficients[asked.used, 0].astype(np.float32)).reshape(
            len(sites.errors), -1
        )
        return np.asarray(known + (sites.filled_curves @ sites.on_gaps(coefficients))[..., 0])
    # At the pooled function, since a site's own is too noisy to take a slope at.
    pooled, moved = sites.functions.mean(axis=0), np.full(sites.errors.shape[:2], np.nan)
    for site in np.flatnonzero(~sites.lacks_curves):
        curves = sites.errors[site]
        moved[site] = (asked(pooled + curves) - asked(pooled - curves))[:, 0] / 2
    return moved
