"""The bend of one stratum, from all that the sites' releases say of their people."""

from dataclasses import replace

import numpy as np

from metahunt.method import links
from metahunt.method.basis import Basis
from metahunt.method.measuring.curvature import parabolas_of
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.bend import DRAWN, Bend
from metahunt.method.standins.joining import joined
from metahunt.support.arrays import Array, Mask

_OF_THE_FITS_OWN = 0.02  # they are few, but hold every rare level


def bend_of(sites: Sites, stratum: int, support: Mask, basis: Basis | None = None) -> Bend:
    """`basis` may add pairs of features to the stand-ins' own."""
    key = "bend", stratum, support.tobytes(), str(basis.pairs if basis else [])
    return sites.kept(key, lambda: _bend(sites, stratum, support, basis))


def _bend(sites: Sites, stratum: int, support: Mask, basis: Basis | None) -> Bend:
    own, part = sites.stand_ins, sites.places[stratum]
    assert own is not None
    basis, parabolas = basis or own.basis, parabolas_of(sites, stratum, support)
    used = np.isin(part, parabolas.places)
    shares = own.weights[used] / own.weights[used].sum()
    drawn = own.draw(own.supported(own.people, support[part])[0], DRAWN)
    columns = basis.columns(np.vstack([drawn, own.points[used]]))
    weights = np.r_[np.full(DRAWN, (1 - _OF_THE_FITS_OWN) / DRAWN), _OF_THE_FITS_OWN * shares]
    more = ((0, len(basis.terms) - len(own.basis.terms)), (0, 0))
    reading = basis.project(columns[DRAWN:], shares) + np.pad(parabolas.restoring, more)
    hinges = replace(parabolas, coefficients=np.pad(own.hinges, more))
    size = 1.0 if sites.sizes is None else float(np.average(sites.sizes, weights=sites.sizes))
    alone = Bend(own.link, basis, reading, columns, weights, hinges, size)
    if len(own.traits) < 2 or (~sites.lacks_curves).sum() < 2 or sites.sizes is None:
        return alone
    return replace(alone, weights=_joint_weights(sites, alone, used, stratum))


def _joint_weights(sites: Sites, bend: Bend, used: Mask, stratum: int) -> Array:
    own, weights = sites.stand_ins, bend.weights
    assert own is not None
    assert sites.sizes is not None
    centres = weights @ bend.columns
    spreads = np.sqrt(weights @ (bend.columns - centres) ** 2)
    straight = ~bend.basis.bends & (spreads > 1e-6)
    if straight.sum() < 2:
        return weights
    columns = (bend.columns - centres)[:, straight] / spreads[straight]
    values = sites.pooled[bend.places]
    line = bend.columns @ (bend.reading @ values)
    bent = links.mean_at(bend.link, bend.columns @ bend.fit(values)[0])
    # Each column's slope, read off a function's values at the fit's stand-ins.
    probes = np.linalg.lstsq(
        columns.T * weights @ columns, columns.T * weights @ bend.columns @ bend.reading, rcond=1e-9
    )[0]
    judges = np.flatnonzero(~sites.lacks_curves)
    noise = np.array([sites.curves(site, bend.places) @ probes.T for site in judges])
    noise *= np.sqrt(sites.sizes[judges])[:, None, None]
    has_value = sites.has_value[judges][:, sites.places[stratum]] & used
    known = np.ones((len(judges), len(straight)), bool)
    for feature, levels in enumerate(own.known_levels(has_value)):
        if levels.shape[1]:
            known[:, bend.basis.owners == feature] = levels[:, 1:] & levels[:, :1]
    known &= has_value.any(axis=1, keepdims=True)
    noise[np.broadcast_to(~known[:, None, straight], noise.shape)] = np.nan
    variances = links.slope_at(bend.link, bent) + (bent - line) ** 2
    owners, is_line = bend.basis.owners[straight], bend.basis.lines[straight]
    return joined(columns, weights, owners, is_line, probes @ values, variances, noise)
