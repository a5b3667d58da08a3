"""An arm's survival with no model: Kaplan and Meier's estimate, from sums by span of time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from metahunt.support.arrays import Array
from metahunt.totals.opened import Totals

_TICKS = np.linspace(0, 1, 201)[1:]  # of a span, at which the median is sought


@dataclass(frozen=True)
class LifeTable:
    """By span: where it `ends`, the `risks` within it, and the mean time of its `events`.

    Someone who is censored within a span counts among those `at_risk` for the part that they stay.
    """

    ends: Array
    events: Array
    at_risk: Array
    middles: Array
    inflation: float

    @cached_property
    def risks(self) -> Array:
        return np.minimum(self.events / np.maximum(self.at_risk, 1e-9), 1 - 1e-9)

    @cached_property
    def survival(self) -> Array:
        return np.asarray(np.cumprod(1 - self.risks), float)

    @cached_property
    def _greenwood(self) -> Array:
        """Each span's term in the variance of the logarithm of survival."""
        return self.inflation * self.risks / np.maximum(self.at_risk * (1 - self.risks), 1e-9)

    def curve(self, alpha: float) -> Array:
        """Return (3, spans): survival at each end, with its interval."""
        return _with_interval(self.survival, self._greenwood.cumsum(), alpha)

    def median(self, alpha: float, spans: int) -> Array:
        """Return when the curve and its band fall to a half in so many spans, or else NaN."""
        lengths = np.diff(self.ends, prepend=0)[:, None]
        starts, risks = self.ends[:, None] - lengths, self.risks[:, None]
        # Within a span, events follow the power law that has their mean time.
        mean = ((self.middles[:, None] - starts) / lengths).clip(1e-3, 1 - 1e-3)
        late, early = _TICKS ** (mean / (1 - mean)), 1 - (1 - _TICKS) ** ((1 - mean) / mean)
        passed = np.where(mean > 0.5, late, early)
        survival = self.survival[:, None] / (1 - risks) * (1 - risks * passed)
        within = self.inflation * risks * passed / (1 - risks * passed)
        variance = np.r_[0, self._greenwood.cumsum()[:-1]][:, None]
        variance = variance + within / np.maximum(self.at_risk, 1e-9)[:, None]
        is_past = _with_interval(survival[:spans].ravel(), variance[:spans].ravel(), alpha) <= 0.5
        times = np.r_[(starts + lengths * _TICKS)[:spans].ravel(), np.nan]
        return np.asarray(times[np.c_[is_past, np.ones(3, bool)].argmax(axis=1)])

    def restricted_mean(self, time: float) -> tuple[float, float]:
        """Return the mean time without the event up to one of the ends, and its variance."""
        lengths = np.diff(self.ends, prepend=0) * (self.ends <= time)
        alive, lost = self.survival / (1 - self.risks), (self.ends - self.middles) * (lengths > 0)
        areas = alive * (lengths - self.risks * lost)
        later = areas[::-1].cumsum()[::-1] - areas + self.survival * lost
        # The events' own spread within a span is not summed. It is taken to be even.
        spread = (alive * lengths) ** 2 / 12 * self.risks / np.maximum(self.at_risk, 1e-9)
        return float(areas.sum()), float(later**2 @ self._greenwood + self.inflation * spread.sum())


def life_table(totals: Totals, arm: int, *, is_crude: bool = False) -> LifeTable:
    """Unless it `is_crude`, people have the weights that compare the arms."""
    last = totals.layout.time_cuts[-1]
    ends = np.r_[totals.layout.time_cuts[totals.cuts], last]
    events, exposure, times = totals.by_span(arm, is_crude=is_crude) * np.array(
        [[1], [last], [last]]
    )
    events = np.where(events > 1e-7, events, 0)
    at_risk = (exposure + events * ends - times) / np.diff(ends, prepend=0)
    middles = np.divide(times, events, out=ends.copy(), where=events > 0)
    return LifeTable(ends, events, at_risk, middles, 1.0 if is_crude else totals.inflation[arm])


def _with_interval(survival: Array, variance: Array, alpha: float) -> Array:
    """On the scale log(-log), which keeps it between 0 and 1."""
    reach = ndtri(1 - alpha / 2) * np.sqrt(variance) / np.maximum(-np.log(survival), 1e-12)
    return np.asarray(survival ** np.exp(np.outer([0, 1, -1], reach.clip(None, 50))))
