"""How well predictions agree with outcomes, each measure with an interval."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from metahunt.method import links
from metahunt.method.links import Link
from metahunt.support.arrays import Array, Indices, Mask

Ends = tuple[float, float, float]
NOTHING: Ends = (np.nan, np.nan, np.nan)
FEWEST_EVENTS = 3
_RESAMPLES = 400


def mean_and_error(values: Array, weights: Array, person: Indices) -> tuple[float, float, int]:
    """Return a weighted mean, its standard error, and the number of people behind it."""
    mean, people = float(np.average(values, weights=weights)), len(np.unique(person))
    pulls = np.bincount(person, weights * (values - mean)) / weights.sum()
    error = float(np.sqrt(pulls @ pulls * people / (people - 1))) if people > 1 else np.inf
    return mean, error, people


def around(estimate: float, error: float, people: int, alpha: float) -> Ends:
    reach = stdtrit(max(people - 1, 1), 1 - alpha / 2) * error
    return estimate, estimate - reach, estimate + reach


def observed(
    link: Link,
    values: Array,
    weights: Array,
    person: Indices,
    alpha: float,
    followed: int | None = None,
) -> Ends:
    """A risk or a rate gets a score interval, which has a width even without events.

    Under censoring, only so many were `followed` to the end. Had one of them had the event, the
    risk would have jumped, and no error shows that.
    """
    mean, error, people = mean_and_error(values, weights, person)
    if link == "identity":
        return around(mean, error, people, alpha)
    mean, z = float(np.clip(mean, 0, 1 if link == "logit" else np.inf)), ndtri(1 - alpha / 2)
    variance = float(links.slope_at(link, np.array(mean)))
    size = people if link == "logit" else weights.sum()
    size = min(size, variance / error**2) if variance and 0 < error < np.inf else size
    reach = z * np.sqrt(variance / size + (z / size / 2) ** 2)
    shrinking = 1 + (link == "logit") * z**2 / size
    lower, upper = (mean + z**2 / size / 2 + np.array([-reach, reach])) / shrinking
    if followed is not None:
        upper = max(upper, mean + (1 - mean) * z**2 / (followed + z**2))
    return mean, float(lower.clip(0, mean)), float(min(upper, 1) if link == "logit" else upper)


def difference(one: Ends, other: Ends) -> Ends:
    """Newcombe's interval, which keeps what each side's own says about few events."""
    below = np.hypot(one[0] - one[1], other[2] - other[0])
    above = np.hypot(one[2] - one[0], other[0] - other[1])
    estimate = one[0] - other[0]
    return estimate, float(estimate - below), float(estimate + above)


def calibration_slope(
    link: Link, linear: Array, values: Array, weights: Array, person: Indices, alpha: float
) -> Ends:
    """Regress the outcome on the prediction, on the link's scale, with a sandwich interval.

    That rests on the people with the rarer outcome, so they are its degrees of freedom.
    """
    events = int(np.sum(values > (0.5 if link == "logit" else 0)))
    informative = {"logit": min(events, len(values) - events), "log": events}.get(link, len(values))
    if informative < FEWEST_EVENTS:
        return NOTHING
    if np.ptp(linear) <= 1e-9 * np.abs(linear).max() or not np.ptp(values):
        return NOTHING
    columns = np.column_stack([np.ones(len(linear)), (linear - linear.mean()) / linear.std()])
    found, curvature, _ = links.regress(link, columns, linear, values, weights, 1e-6 * np.eye(2))
    if link != "identity" and np.abs(found).max() > 10:  # the prediction separates the outcomes
        return NOTHING
    surprise = weights * (values - links.mean_at(link, linear + columns @ found))
    pulls = np.bincount(person, surprise * (columns @ np.linalg.inv(curvature)[1]))
    people = len(np.unique(person))
    error = np.sqrt(pulls @ pulls * people / max(people - 3, 1)) / linear.std()
    return around(1 + found[1] / linear.std(), float(error), min(people - 1, informative), alpha)


def auc(predicted: Array, events: Array) -> Callable[[Array], float]:
    ranks = np.unique(predicted, return_inverse=True)[1]

    def measure(weights: Array) -> float:
        cases, others = (np.bincount(ranks, weights * own) for own in (events, 1 - events))
        pairs = cases.sum() * others.sum()
        return float(cases @ (others.cumsum() - others / 2) / pairs) if pairs else np.nan

    return measure


def auc_with_ends(
    predicted: Array, events: Mask, weights: Array, person: Indices, alpha: float
) -> Ends:
    """Resampling cannot show how a few cases might have differed, so cover a score interval too.

    That is Newcombe's: the AUCs within chance of the estimate, by Hanley and McNeil's variance.
    """
    ends = resampled(auc(predicted, events.astype(float)), weights, person, alpha)
    if np.isnan(ends[0]):
        return NOTHING
    cases, others = (_effective_count(weights * own, person) for own in (events, ~events))
    tried = np.linspace(0, 1, 10_001)
    pairs = ((cases + others) / 2 - 1) * ((1 - tried) / (2 - tried) + tried / (1 + tried))
    error = np.sqrt(tried * (1 - tried) * (1 + pairs) / (cases * others))
    return _covering(ends, tried[np.abs(tried - ends[0]) <= ndtri(1 - alpha / 2) * error])


def brier_with_ends(
    predicted: Array, events: Mask, weights: Array, person: Indices, alpha: float, risk: Ends
) -> Ends:
    """A rare risk's score is mostly its events, and resampling adds none that were not seen.

    So also cover the scores at the two ends of the observed `risk`.
    """
    if not weights.any():
        return NOTHING
    ends = resampled(brier(predicted, events.astype(float)), weights, person, alpha)
    gain = np.average(1 - 2 * predicted, weights=weights * (predicted * (1 - predicted) + 1e-12))
    return _covering(ends, (ends[0] + gain * (np.array(risk[1:]) - risk[0])).clip(0, 1))


def brier(predicted: Array, events: Array) -> Callable[[Array], float]:
    return lambda weights: float(np.average((events - predicted) ** 2, weights=weights))


def r_squared(predicted: Array, values: Array) -> Callable[[Array], float]:
    def measure(weights: Array) -> float:
        spread = weights @ (values - np.average(values, weights=weights)) ** 2
        return float(1 - weights @ (values - predicted) ** 2 / spread) if spread else np.nan

    return measure


def resampled(
    measure: Callable[[Array], float], weights: Array, person: Indices, alpha: float
) -> Ends:
    """Give people random weights, which unlike copies never leaves a sample without events."""
    if np.isnan(estimate := measure(weights)):
        return NOTHING
    random = np.random.default_rng(0)
    shaken = (random.exponential(size=person.max() + 1)[person] for _ in range(_RESAMPLES))
    draws = [measure(weights * own) for own in shaken]
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
    return estimate, float(lower), float(upper)


def _covering(ends: Ends, values: Array) -> Ends:
    return ends[0], float(values.min(initial=ends[1])), float(values.max(initial=ends[2]))


def _effective_count(weights: Array, person: Indices) -> float:
    """Return how many people of equal weight would be worth as much."""
    own = np.bincount(person, weights)
    return float(own.sum() ** 2 / (own @ own))
