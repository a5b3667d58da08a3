"""Restoring the curvature that the sites' ridge took out.

The splines span the declared range. Where people fill little of it, a curve needs large
coefficients, and the ridge straightens it. It shrinks the curve's noise by just as much, so the
error curves say how much is left: without a ridge, a curve would be as noisy as a line.
"""

import numpy as np

from metahunt.method import links
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.bend import Parabolas
from metahunt.support.arrays import Array, Mask

_LEAST_LEFT = 0.01  # below this, the sites fitted no curve at all


def parabolas_of(sites: Sites, stratum: int, support: Mask) -> Parabolas:
    key = "parabolas", stratum, support.tobytes()
    return sites.kept(key, lambda: _parabolas(sites, stratum, support))


def _parabolas(sites: Sites, stratum: int, support: Mask) -> Parabolas:
    own, part = sites.stand_ins, sites.places[stratum]
    assert own is not None
    used = (own.weights > 0) & support[part]
    columns, weights = own.columns[used], own.weights[used] / own.weights[used].sum()
    polynomials, count = np.hstack(own.polynomials), own.polynomials[2].shape[1]
    # Each probe sees one polynomial, and is blind to every other function of the basis.
    probes = np.linalg.lstsq(columns.T * np.sqrt(weights), own.gram @ polynomials, rcond=1e-9)[0]
    probes *= np.sqrt(weights)[:, None]
    gains, errors = np.zeros((2, count))
    judges = sites.has_value[:, part[used]].any(axis=1) & ~sites.lacks_curves
    if count and sites.sizes is not None and judges.any():
        sizes = sites.sizes[judges]
        each = [sites.curves(site, part[used]) @ probes for site in np.flatnonzero(judges)]
        noise = np.array(each) * (sizes / sizes.sum())[:, None, None]
        variances = links.slope_at(own.link, sites.pooled[part[used]]).clip(0) + 1e-100
        gains = _gains(columns @ polynomials, weights, variances, noise, sizes)
        errors = gains * np.linalg.norm(noise[..., -count:], axis=(0, 1))
    return Parabolas(part[used], own.polynomials[2], probes[:, 1 + count :], gains, errors)


def _gains(
    polynomials: Array, weights: Array, variances: Array, noise: Array, sizes: Array
) -> Array:
    """Return each parabola's noise without a ridge, over that with one.

    `polynomials` has the constant, the lines and the parabolas, and `noise` (sites, curves, those)
    their errors. `variances` are the outcome's, as far as its mean implies them.
    """
    count = polynomials.shape[1] // 2
    spreads = np.linalg.norm(noise, axis=1)
    expected = (weights * variances) @ polynomials**2 / (weights @ variances)
    # Outcomes also vary more in the tails where the ridge has left a curve in the residuals. Then a
    # parabola's errors go with the level's, by the variance's own parabola.
    together = np.einsum("sr,srp->p", noise[..., 0], noise[..., -count:])
    together = (together / (spreads[:, 0] @ spreads[:, -count:]).clip(1e-300)).clip(0)
    half = together * (weights @ polynomials[:, -count:] ** 3).clip(0) / 2
    expected[-count:] = np.maximum(expected[-count:], (half + np.hypot(half, 1)) ** 2)
    relative = np.sqrt(sizes) @ spreads / np.sqrt(expected)
    # Correlated features make lines noisier, and unusual people the level.
    unshrunk = np.minimum(relative[1:-count], relative[0])
    left = np.divide(relative[-count:], unshrunk, out=np.zeros(count), where=unshrunk > 0)
    return np.where(left > _LEAST_LEFT, 1 / left.clip(_LEAST_LEFT, 1), 0)
