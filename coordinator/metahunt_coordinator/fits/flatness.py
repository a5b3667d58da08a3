"""Releases that went flat to hide their few events, and what they would do to every slope.

Small arms go flat more often than large ones, which looks like an effect's modifier. Given its
number of events, a site's shape is expected to be that number's share of the others' shape. So a
flat release borrows that, and its curves take on the error of doing so.
"""

from dataclasses import replace

import numpy as np

from metahunt.arrays import Array
from metahunt.method import links
from metahunt.method.links import Link
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.gaps import own_weights
from metahunt.strata import Strata

_NOTABLE, _MOSTLY = 0.15, 0.5  # of the events, where their shape is lost; where it is borrowed
_FEWEST_LENDERS = 2


def with_borrowed_shapes(strata: Strata, sites: Sites, link: Link) -> tuple[Sites, list[str]]:
    """Also return a warning, if much of the outcome lies at flat sites."""
    amounts, lost = _amounts(strata, sites, link)
    borrowed, functions = np.zeros(lost.shape, bool), sites.functions.copy()
    if sites.errors is None or sites.sizes is None:
        return replace(sites, borrowed=borrowed), []
    errors = sites.errors.copy() if lost.any() and link != "identity" else sites.errors
    for stratum, part in enumerate(sites.places if link != "identity" else ()):
        lends = (lost[:, stratum] == 0) & (amounts[:, stratum] > 0) & ~sites.lacks_curves
        if lends.sum() < _FEWEST_LENDERS or not lost[:, stratum].any():
            continue
        lent, lacking = sites.sizes @ (lends * amounts[:, stratum]), sites.sizes @ lost[:, stratum]
        shares, curves = lends * sites.sizes / lent, np.zeros((errors.shape[1], len(part)))
        for site in np.flatnonzero(lends):
            curves += shares[site] * sites.curves(site, part)
        shape = np.vstack([shares @ sites.functions[:, part], curves])
        weights = own_weights(~sites.has_value[:, part], sites.grid_weights[part])
        for site in np.flatnonzero(lost[:, stratum]):
            own = (shape - (shape @ weights[site])[:, None]) * sites.has_value[site, part]
            functions[site, part] += lost[site, stratum] * own[0]
            # Borrowers all follow the lenders' error, so together they add more than their shares.
            spread = np.sqrt((2 * lent + lacking) * lost[site, stratum] / sites.sizes[site])
            errors[site][:, part] += spread * own[1:]
            borrowed[site, stratum] = True
    found = replace(sites, functions=functions, errors=errors, borrowed=borrowed)
    if borrowed.any():
        found = replace(found, functions=found.filled_among(np.arange(len(functions))))
    shares = sites.sizes @ lost / np.maximum(sites.sizes @ amounts, 1e-300)
    return found, _warnings(strata, shares, shares * ~borrowed.any(axis=0))


def _amounts(strata: Strata, sites: Sites, link: Link) -> tuple[Array, Array]:
    """Return (m, strata): what a site's shape is in proportion to, and how much of that is flat.

    A time that went flat keeps the shape of the one before, and lacks only that of its own events.
    """
    n_times, own = len(strata.times) or 1, np.where(sites.has_value, sites.functions, np.nan)
    amounts, lost = np.zeros((2, len(own), len(sites.parts)))
    rounding = 1e-9 * np.abs(sites.functions).max()
    for stratum, part in enumerate(sites.places):
        is_later = stratum % n_times > 0
        step = own[:, part] - (own[:, sites.places[stratum - 1]] if is_later else 0)
        is_flat = np.fmax.reduce(step, axis=1) - np.fmin.reduce(step, axis=1) <= rounding
        level = (
            own_weights(np.isnan(own[:, part]), sites.grid_weights[part])
            * np.nan_to_num(own[:, part])
        ).sum(axis=1)
        has_values = sites.has_value[:, part].any(axis=1)
        amounts[:, stratum] = has_values * links.slope_at(link, level).clip(0)
        kept = amounts[:, stratum - 1] - lost[:, stratum - 1] if is_later else 0
        lost[:, stratum] = is_flat * (amounts[:, stratum] - kept).clip(0)
    return amounts, lost


def _warnings(strata: Strata, flat: Array, unmended: Array) -> list[str]:
    """Both are shares of the events, by stratum."""
    shares, consequence = unmended, "differences between subgroups are understated by about as much"
    if unmended.max() < _NOTABLE:
        shares, consequence = flat, "differences between subgroups rest on the other sites alone"
        if flat.max() < _MOSTLY:
            return []
    of_arms = shares.reshape(len(strata.arms) or 1, -1).max(axis=1)
    by_arm = [f'{share:.0%} in "{arm}"' for arm, share in zip(strata.arms, of_arms, strict=False)]
    return [
        "Sites with few events released them without regard to features: about "
        f"{', '.join(by_arm) or f'{of_arms[0]:.0%}'}. Overall figures allow for that, but "
        f"{consequence}."
        + " Do not take that for a difference in a treatment's effect."
        * bool(strata.arms)
    ]
