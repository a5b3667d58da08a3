"""Restoring the curvature that the sites' ridge took out.

The splines span the declared range. Where people fill little of it, a curve needs large
coefficients, and the ridge straightens it. It shrinks the curve's noise by just as much, so the
error curves say how much is left: without a ridge, a curve would be as noisy as a line.
"""

import numpy as np

from metahunt.arrays import Mask
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.bend import Parabolas

_LEAST_LEFT = 0.01  # below this, the sites fitted no curve at all


def parabolas_of(sites: Sites, stratum: int, support: Mask) -> Parabolas:
    if (key := ("parabolas", stratum, support.tobytes())) not in sites.kept:
        sites.kept[key] = _parabolas(sites, stratum, support)
    found: Parabolas = sites.kept[key]
    return found


def _parabolas(sites: Sites, stratum: int, support: Mask) -> Parabolas:
    own, part = sites.stand_ins, sites.places[stratum]
    assert own is not None
    used = (own.weights > 0) & support[part]
    columns, weights = own.columns[used], own.weights[used] / own.weights[used].sum()
    level, lines, parabolas = own.polynomials
    # Each probe sees one of them, and is blind to every other function of the basis.
    wanted = own.gram @ np.hstack([level, lines, parabolas])
    probes = np.linalg.lstsq(columns.T * np.sqrt(weights), wanted, rcond=1e-9)[0]
    probes *= np.sqrt(weights)[:, None]
    gains, errors = np.zeros((2, lines.shape[1]))
    judges = sites.has_value[:, part[used]].any(axis=1) & ~sites.lacks_curves
    if sites.sizes is not None and judges.any():
        sizes = sites.sizes[judges]
        each = [sites.curves(site, part[used]) @ probes for site in np.flatnonzero(judges)]
        noise = np.linalg.norm(each, axis=1) * sizes[:, None] / sizes.sum()
        of_level, of_lines, of_parabolas = np.split(np.sqrt(sizes) @ noise, [1, 1 + len(gains)])
        # Correlated features make lines noisier, and unusual people the level.
        unshrunk = np.minimum(of_lines, of_level)
        left = np.divide(of_parabolas, unshrunk, out=0 * gains, where=unshrunk > 0)
        gains = np.where(left > _LEAST_LEFT, 1 / left.clip(_LEAST_LEFT, 1), 0)
        errors = gains * np.linalg.norm(noise[:, 1 + len(gains) :], axis=0)
    return Parabolas(part[used], parabolas, probes[:, 1 + len(gains) :], gains, errors)
