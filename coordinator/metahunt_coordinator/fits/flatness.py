"""Releases that went flat to hide their few events, and what they would do to every slope.

Small arms go flat more often than large ones, which looks like an effect's modifier. Given its
number of events, a site's shape is expected to be that number's share of the others' shape. So a
flat release borrows that, and its curves take on the error of doing so.
"""

from dataclasses import replace

import numpy as np

from metahunt.method import links
from metahunt.method.links import Link
from metahunt.method.measuring.groups import NOTABLY_FLAT
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.gaps import own_weights
from metahunt.populations.strata import Strata
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice

_MOSTLY = 0.5  # of the events
_FEWEST_LENDERS = 2


def with_borrowed_shapes(strata: Strata, sites: Sites, link: Link) -> tuple[Sites, list[Notice]]:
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
    flat = sites.sizes @ lost / np.maximum(sites.sizes @ amounts, 1e-300)
    shapeless = flat * ~borrowed.any(axis=0)
    found = replace(
        sites, functions=functions, errors=errors, borrowed=borrowed, shapeless=shapeless
    )
    if borrowed.any():
        found = replace(found, functions=found.filled_among(np.arange(len(functions))))
    if shapeless.max() >= NOTABLY_FLAT:
        return found, [_warning(strata, shapeless, "are understated by about as much")]
    if flat.max() > _MOSTLY:
        return found, [_warning(strata, flat, "rest on the other sites alone")]
    return found, []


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
        weights = own_weights(np.isnan(own[:, part]), sites.grid_weights[part])
        level = (weights * np.nan_to_num(own[:, part])).sum(axis=1)
        has_values = sites.has_value[:, part].any(axis=1)
        amounts[:, stratum] = has_values * links.slope_at(link, level).clip(0)
        kept = amounts[:, stratum - 1] - lost[:, stratum - 1] if is_later else 0
        lost[:, stratum] = is_flat * (amounts[:, stratum] - kept).clip(0)
    return amounts, lost


def _warning(strata: Strata, shares: Array, consequence: str) -> Notice:
    """Give the `shares` of the events, by stratum, at the time when they are largest."""
    by_time = shares.reshape(len(strata.arms) or 1, -1).T
    worst = int(by_time.max(axis=1).argmax())
    pairs = zip(by_time[worst], strata.arms or [""], strict=True)
    by_arm = ", ".join(f"{share:.0%}" + f' in "{arm}"' * bool(arm) for share, arm in pairs)
    when = f", by the time {strata.times[worst]:g}" if strata.times else ""
    more = " Do not take that for a difference in a treatment's effect." * bool(strata.arms)
    return Notice(
        "flat_releases",
        f"Sites with few events released them without regard to features: about {by_arm}{when}. "
        f"Overall figures allow for that, but differences between subgroups {consequence}.{more}",
    )
