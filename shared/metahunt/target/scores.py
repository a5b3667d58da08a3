"""How well predictions agree with outcomes, each measure with an interval."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from metahunt.arrays import Array, Indices
from metahunt.method import links
from metahunt.method.links import Link

Ends = tuple[float, float, float]
NOTHING: Ends = (np.nan, np.nan, np.nan)
_RESAMPLES = 400


def mean_and_error(values: Array, weights: Array, person: Indices) -> tuple[float, float, int]:
    """Return a weighted mean, its standard error, and the number of people behind it."""
    mean, people = float(np.average(values, weights=weights)), len(np.unique(person))
    pulls = np.bincount(person, weights * (values - mean)) / weights.sum()
    return (
        mean,
        float(np.sqrt(pulls @ pulls * people / (people - 1))) if people > 1 else np.inf,
        people,
    )


def around(estimate: float, error: float, people: int, alpha: float) -> Ends:
    reach = stdtrit(max(people - 1, 1), 1 - alpha / 2) * error
    return estimate, estimate - reach, estimate + reach


def observed(link: Link, values: Array, weights: Array, person: Indices, alpha: float) -> Ends:
    """A risk or a rate gets a score interval, which has a width even without events."""
    mean, error, people = mean_and_error(values, weights, person)
    if link == "identity":
        return around(mean, error, people, alpha)
    mean, z = float(np.clip(mean, 0, 1 if link == "logit" else np.inf)), ndtri(1 - alpha / 2)
    variance = float(links.slope_at(link, np.array(mean)))
    size = people if link == "logit" else weights.sum()
    size = min(size, variance / error**2) if variance and 0 < error < np.inf else size
    reach = z * np.sqrt(variance / size + (z / size / 2) ** 2)
    lower, upper = (mean + z**2 / size / 2 + np.array([-reach, reach])) / (
        1 + (link == "logit") * z**2 / size
    )
    return mean, float(lower), float(upper)


def calibration_slope(
    link: Link, linear: Array, values: Array, weights: Array, person: Indices, alpha: float
) -> Ends:
    """Regress the outcome on the prediction, on the link's scale, with a sandwich interval."""
    if np.ptp(linear) <= 1e-9 * np.abs(linear).max() or not np.ptp(values):
        return NOTHING
    columns = np.column_stack([np.ones(len(linear)), (linear - linear.mean()) / linear.std()])
    found, curvature, _ = links.regress(link, columns, linear, values, weights, 1e-6 * np.eye(2))
    if link != "identity" and np.abs(found).max() > 10:  # the prediction separates the outcomes
        return NOTHING
    surprise = weights * (values - links.mean_at(link, linear + columns @ found))
    pulls, people = (
        np.bincount(person, surprise * (columns @ np.linalg.inv(curvature)[1])),
        len(np.unique(person)),
    )
    error = np.sqrt(pulls @ pulls * people / max(people - 3, 1)) / linear.std()
    return around(1 + found[1] / linear.std(), float(error), people - 1, alpha)


def auc(predicted: Array, events: Array) -> Callable[[Array], float]:
    ranks = np.unique(predicted, return_inverse=True)[1]

    def measure(weights: Array) -> float:
        cases, others = (np.bincount(ranks, weights * own) for own in (events, 1 - events))
        pairs = cases.sum() * others.sum()
        return float(cases @ (others.cumsum() - others / 2) / pairs) if pairs else np.nan

    return measure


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
    draws = [
        measure(weights * random.exponential(size=person.max() + 1)[person])
        for _ in range(_RESAMPLES)
    ]
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
    return estimate, float(lower), float(upper)
