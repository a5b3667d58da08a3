"""An interval for a new site's true value, where a conformal one covers its noisy estimate.

Held-out residuals are taken as normal, with variance τ² plus the site's sampling variance. The
prior on τ² is flat, and the interval is the posterior predictive one. It rests on that model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from metahunt.method.functionals import Measure
from metahunt.method.measuring.estimates import FEWEST_SITES, shared_variance, site_estimates
from metahunt.method.model import Model
from metahunt.support.arrays import Array

_STEPS = 160
_MOST_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Posterior:
    """`mass` lies on the values `tau_squared`, both (steps, columns). A column is a number asked.

    `variances` (m, columns) are the sites' own, and `counts` the residuals that each column has.
    A sum of the sites is `dilution` times as noisy as it looks, since filled gaps are no evidence.
    """

    tau_squared: Array
    mass: Array
    variances: Array
    counts: Array
    dilution: Array
    shared: Array


def posterior_of(model: Model, asked: Measure) -> Posterior:
    own, held_out = site_estimates(model.sites, asked), model.held_out_sites
    residuals = own.values[held_out] - asked(model.calibration[1])
    known, variances = ~np.isnan(residuals), own.variances[held_out]
    squares, counts = np.nan_to_num(residuals**2), known.sum(axis=0)
    unit = (squares + variances * known).sum(axis=0) / np.maximum(counts, 1)
    squares, variances = np.array([squares, variances]) / np.where(unit > 0, unit, 1)
    # Evenly spaced in log τ², and so each step has prior mass in proportion to τ².
    steps = _steps(squares, variances, known)
    logs = np.array([_log_likelihood(squares, step + variances, known) for step in steps])
    mass = steps * np.exp(logs - logs.max(axis=0))
    shares = ~np.isnan(own.values[:, 0]) / max(own.counts[0], 1)
    return Posterior(
        tau_squared=steps * unit,
        mass=mass / mass.sum(axis=0),
        variances=own.variances,
        counts=counts,
        dilution=len(own.values) / np.maximum(own.counts, 1),
        shared=shared_variance(model.sites, asked, shares),
    )


def truth_widths(posterior: Posterior, contributions: Array, alpha: float) -> Array:
    """Return (targets, columns) half-widths. `contributions` gives each as a sum of the sites."""
    widths = []
    for squares in contributions**2:
        own = squares.sum() * posterior.tau_squared + squares @ posterior.variances
        variances = posterior.tau_squared + posterior.dilution * own + posterior.shared
        widths.append(_half_width(posterior.mass, variances, alpha))
    return np.where(posterior.counts < FEWEST_SITES, np.inf, widths)


def _steps(squares: Array, variances: Array, known: Array) -> Array:
    """Cover the posterior: from well below what the sites can resolve, to far into its tail."""
    counts = np.maximum(known.sum(axis=0), FEWEST_SITES)
    resolved = np.where(known, variances, 1).min(axis=0) / counts
    excess = ((squares - variances) * known).sum(axis=0) / counts
    reach = np.exp(12 / np.sqrt(counts) + 25 / counts)
    low = np.maximum(1e-2 * np.minimum(resolved, 1), 1e-4 * excess / reach).clip(1e-12)
    return np.asarray(np.geomspace(low, reach, _STEPS))


def _log_likelihood(squares: Array, totals: Array, known: Array) -> Array:
    return np.asarray(-((np.log(totals) + squares / totals) * known).sum(axis=0) / 2)


def _half_width(mass: Array, variances: Array, alpha: float) -> Array:
    """A mixture's coverage is concave in the width, so Newton's steps from zero never overshoot."""
    unit = np.sqrt((mass * variances).sum(axis=0))
    spreads = np.sqrt(2 * np.maximum(variances / np.where(unit > 0, unit, 1) ** 2, 1e-30))
    width = np.zeros(len(unit))
    for _ in range(_MOST_NEWTON_STEPS):
        lacking = 1 - alpha - (mass * erf(width / spreads)).sum(axis=0)
        if lacking.max() < 1e-6 * alpha:
            break
        density = (mass * np.exp(-((width / spreads) ** 2)) / spreads).sum(axis=0)
        width += lacking / (2 / np.sqrt(np.pi) * density)
    return np.asarray(width * unit)
