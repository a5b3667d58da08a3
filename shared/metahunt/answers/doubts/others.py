"""What the other sites predict for each one, and which sites that rules out.

A site's number is normal about a common mean, with its sampling variance plus that between sites.
A few sites say little about the latter, so it is averaged over, and the prediction has a t's tails.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, log_softmax, logsumexp

from metahunt.method.measuring.estimates import FEWEST_SITES
from metahunt.support.arrays import Array, Mask

_STEPS = 24
_MOST_NAMED, _MOST_MASKED = 20, 5


@dataclass(frozen=True)
class Prediction:
    """For each site, a mixture of normal laws. Arrays are (laws, m), with NaN for no site."""

    log_shares: Array
    means: Array
    deviations: Array

    def log_density(self, numbers: Array) -> Array:
        distances = (numbers - self.means) / self.deviations
        logs = self.log_shares - distances**2 / 2 - np.log(self.deviations)
        return np.asarray(logsumexp(logs, axis=0))

    def surprise(self, numbers: Array, side: Array) -> Array:
        """Return minus the log of the chance of being so high, or so low where `side` is -1."""
        distances = side * (numbers - self.means) / self.deviations
        return -np.asarray(logsumexp(self.log_shares + log_ndtr(-distances), axis=0))


def predicted(
    numbers: Array, variances: Array, sizes: Array | None, among: Mask, scale: float = np.inf
) -> Prediction:
    """Predict each of the sites `among` from the rest of them.

    The prior on τ is flat below a typical sampling error, and flat in its log above. A finite
    `scale` cuts it off like a half-normal. Half of the prior has small sites differ more, which
    also stands in for sampling errors that nobody stated.
    """
    known = among & np.isfinite(numbers) & np.isfinite(variances)
    if known.sum() < FEWEST_SITES or not np.ptp(y := numbers[known]):
        return Prediction(*np.full((3, 1, len(numbers)), np.nan))
    centre, v = np.median(y), variances[known]
    y = y - centre
    unit = max(np.sqrt(np.median(v)), np.median(np.abs(y)) / 10, np.ptp(y) / 1000)
    tau = unit * np.sinh((np.arange(_STEPS) + 0.5) / _STEPS * np.arcsinh(2 * np.ptp(y) / unit))
    patterns = [np.ones(len(y))]
    if sizes is not None:
        patterns.append(np.median(sizes[known]) / sizes[known])
    total = np.concatenate([v + np.outer(tau**2, pattern) for pattern in patterns])
    prior = np.tile(-((tau / scale) ** 2) / 2, len(patterns))[:, None]

    def of_others(terms: Array) -> Array:
        return np.asarray(terms.sum(axis=1, keepdims=True) - terms)

    precision = of_others(1 / total)
    means = of_others(y / total) / precision
    deviance = of_others(y**2 / total + np.log(total)) - precision * means**2 + np.log(precision)
    found = np.full((3, len(total), len(numbers)), np.nan)
    shares = log_softmax(prior - deviance / 2, axis=0)
    found[..., known] = shares, centre + means, np.sqrt(total + 1 / precision)
    return Prediction(*found)


def ruled_out(evidence: Callable[[Mask], Array], among: Mask, level: float) -> list[int]:
    """Return the sites whose log `evidence` is over log(m / `level`), which allows for m tries.

    Two wrong sites hide each other. So, as in Rosner's test, the worst is set aside in turn, and
    one that is then ruled out takes the earlier ones with it. NaN is no suspect.
    """
    among, aside, count = among.copy(), list[int](), 0
    patience = np.clip(among.sum() // FEWEST_SITES, 1, _MOST_MASKED)
    while len(aside) - count < patience and count < _MOST_NAMED and among.sum() >= FEWEST_SITES:
        found = np.where(among, evidence(among), np.nan)
        if not (found > 0).any():
            break
        aside.append(worst := int(np.nanargmax(found)))
        if found[worst] > np.log(among.sum() / level):
            count = len(aside)
        among[worst] = False
    return aside[:count]


def typical(numbers: Array, among: Mask) -> float:
    known = numbers[among & np.isfinite(numbers)]
    return float(np.median(known)) if len(known) else np.nan
