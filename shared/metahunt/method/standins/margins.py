"""How one feature is spread among people. A population is a margin for each feature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betainc

from metahunt.support.arrays import Array, Indices

_CELLS = 128
_REACH = 8  # standard deviations; whoever lies beyond joins the last cell


@dataclass(frozen=True)
class Margin:
    """The ascending `values` that people have, with their `shares`. A level stands as its place.

    Where the law is a guess, the people within some range may well lie `doubt` higher or lower.
    A feature that `is_set` for everyone no longer goes with the others.
    """

    values: Array
    shares: Array
    doubt: float = 0.0
    is_set: bool = False

    @property
    def mean(self) -> float:
        return float(self.shares @ self.values)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.shares @ (self.values - self.mean) ** 2))

    def places(self, quantiles: Array) -> Indices:
        return np.searchsorted(self.shares.cumsum(), quantiles).clip(max=len(self.values) - 1)


def margin_of(values: Sequence[float] | Array, counts: Array | None = None) -> Margin:
    distinct, places = np.unique(np.asarray(values, np.float64), return_inverse=True)
    shares = np.bincount(places, counts).astype(np.float64)
    return Margin(distinct, shares / shares.sum())


def beta_margin(mean: float, sd: float, ends: tuple[float, float]) -> Margin:
    """Return the beta law between the `ends`: skewed near one of them, and else nearly normal."""
    low, width = ends[0], ends[1] - ends[0]
    if not (ends[0] < mean < ends[1] and sd > 1e-9 * max(abs(mean), min(width, 1))):
        return margin_of([mean])
    centre, spread = (mean - low) / width, sd / width
    size = max(centre * (1 - centre) / spread**2 - 1, 1e-3)
    a, b = centre * size, (1 - centre) * size
    reach = max(centre - _REACH * spread, 0), min(centre + _REACH * spread, 1)
    edges = np.r_[0, np.linspace(*reach, _CELLS + 1)[1:-1], 1]
    shares, sums = np.diff(betainc(a, b, edges)), centre * np.diff(betainc(a + 1, b, edges))
    kept = shares > 1e-9
    found = with_moments(margin_of(sums[kept] / shares[kept], shares[kept]), mean, sd)
    # Any skew comes from the ends alone, and those may only have been generous.
    skew = 2 * abs(b - a) * np.sqrt(size + 1) / ((size + 2) * np.sqrt(a * b))
    return Margin(found.values.clip(*ends), found.shares, float(sd * (0.05 + 0.2 * min(skew, 1))))


def with_moments(margin: Margin, mean: float, sd: float) -> Margin:
    """Shift and stretch the values, which rounding them to cells has moved a little."""
    stretch = sd / margin.sd if margin.sd else 0
    return Margin(mean + (margin.values - margin.mean) * stretch, margin.shares)


@lru_cache(maxsize=8)
def quantiles(count: int, n_features: int) -> Array:
    """Return a Sobol sequence, unscrambled so that every machine draws the same people."""
    from scipy.stats.qmc import Sobol  # slow to load

    return np.asarray(Sobol(n_features, scramble=False).random(count) + 0.5 / count)
