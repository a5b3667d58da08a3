"""Risks and hazards under right censoring, as a number a person that can be regressed."""

import numpy as np

from metahunt.support.arrays import Array, Indices, Mask

_COX_STEPS = 5


def pseudo_risks(time: Array, died: Mask, times: Array) -> Array:
    """Return (people, times) pseudo-observations, by the infinitesimal jackknife.

    Their mean is the Kaplan-Meier risk. Without censoring, each says whether that person had the
    event by then. Someone who is censored at the time of another's event was at risk of it.
    """
    moments, own = np.unique(time, return_inverse=True)
    at_risk, deaths = _life_table(own, died)
    survival = np.r_[1, np.cumprod(1 - deaths / at_risk)]
    lever = np.divide(1, at_risk - deaths, out=np.zeros(len(moments)), where=at_risk > deaths)
    expected = np.r_[0, np.cumsum(lever * deaths / at_risk)]
    passed = np.searchsorted(moments, times, "right")
    surprise = (died * lever[own])[:, None] * (own[:, None] < passed)
    surprise = surprise - expected[np.minimum(own[:, None] + 1, passed)]
    return np.asarray(1 - survival[passed] * (1 - len(time) * surprise))


def chance_of_follow_up(time: Array, died: Mask, times: Array) -> Array:
    """Return the Kaplan-Meier chance of being uncensored just before each of the `times`."""
    moments, own = np.unique(time, return_inverse=True)
    at_risk, deaths = _life_table(own, died)
    censored = np.bincount(own, ~died)
    uncensored = np.cumprod(1 - censored / np.maximum(at_risk - deaths, 1))
    return np.asarray(np.r_[1, uncensored][np.searchsorted(moments, times)])


def expected_events(time: Array, died: Mask, arm: Indices) -> Array:
    """Return the cumulative baseline hazard at each person's time, scaled to add up to the events.

    It is Breslow's, after a few steps towards Cox's model. Half an event in each arm keeps the
    steps finite where an arm has none.
    """
    own = np.unique(time, return_inverse=True)[1]
    deaths, observed = np.bincount(own, died), np.bincount(arm, died)
    ratios = np.ones(len(observed))
    for _ in range(_COX_STEPS):
        at_risk = np.bincount(own, ratios[arm])[::-1].cumsum()[::-1]
        hazard = np.cumsum(deaths / at_risk)[own]
        ratios *= (observed + 0.5) / (ratios * np.bincount(arm, hazard) + 0.5)
    return np.asarray(hazard * died.sum() / hazard.sum())


def _life_table(own: Indices, died: Mask) -> tuple[Array, Array]:
    """Return the numbers at risk and of events, at each distinct time."""
    return np.bincount(own)[::-1].cumsum()[::-1].astype(float), np.bincount(own, died).astype(float)
