"""A function with its sampling error: (1 + R, G), the values and then R random curves.

For any weights w over the grid, the curves' Σ (w·curve)² estimates the variance of w·values. They
stay random, because an exact covariance would give away the counts of small groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.learners.design import MANY_ROWS, Design, Task, no_columns
from metahunt.support.arrays import Array, Indices, Mask

# Light and fixed. A penalty tuned for one site is a bias that no averaging over sites removes.
_STRAIGHT_PENALTY, _BEND_PENALTY = 0.1, 1.0
_MOST_LEVERAGE = 0.95
Refit = Callable[[Task, Sequence[Array | None]], Array]


@dataclass(frozen=True)
class Noise:
    """How many `curves` to draw, and from which `seed`. It must be a secret."""

    curves: int
    seed: tuple[int, ...]

    def stream(self) -> np.random.Generator:
        """Every call starts anew, so that fits to the same people get errors that go together."""
        return np.random.default_rng(self.seed)

    def branch(self, number: int) -> "Noise":
        return Noise(self.curves, (*self.seed, number + 1))


def light_ridge(design: Design, scores: Array, person: Indices, noise: Noise) -> Array:
    draws = ridge_draws(design.people, design.bends, scores, person, noise)
    return draws @ with_intercept(design.grid).T


def ridge_draws(
    people: Array,
    bends: Mask,
    scores: Array,
    person: Indices,
    noise: Noise | None,
    weights: Array | None = None,
) -> Array:
    """Return nearly unbiased least squares coefficients, and R draws from their sandwich errors."""
    blocks = [slice(start, start + MANY_ROWS) for start in range(0, len(scores), MANY_ROWS)]
    weights = np.ones(len(scores)) if weights is None else weights

    def columns(rows: slice) -> Array:
        return with_intercept(people[rows])

    gram = sum(columns(b).T * weights[b] @ columns(b) for b in blocks)
    penalties = np.r_[0, np.where(bends, _BEND_PENALTY, _STRAIGHT_PENALTY)]
    inverse = np.linalg.inv(np.diag(penalties) + gram)
    # Taken out first, so that equal scores leave no rounding as error.
    level = np.average(scores, weights=weights)
    slopes = inverse @ sum((weights[b] * (scores[b] - level)) @ columns(b) for b in blocks)
    slopes[0] += level
    if not (noise and noise.curves):
        return np.asarray(slopes[None])
    residuals = weights * (scores - np.concatenate([columns(b) @ slopes for b in blocks]))
    leverage = np.concatenate([(columns(b) @ inverse * columns(b)).sum(axis=1) for b in blocks])
    of_person = np.minimum(np.bincount(person, weights * leverage), _MOST_LEVERAGE)
    residuals /= np.sqrt(1 - of_person)[person]
    # One normal multiplier a person, since people are independent and their rows are not.
    pulls, random = [], noise.stream()
    for _ in range(noise.curves):
        shaken = residuals * random.standard_normal(person.max() + 1)[person]
        pulls.append(np.r_[shaken.sum(), shaken.astype(people.dtype) @ people])
    return np.vstack([slopes, pulls @ inverse / np.sqrt(noise.curves)])


def mean_of(outcome: Array, person: Indices, noise: Noise, weights: Array | None = None) -> Array:
    """Return (1 + R,). Only the rows' order shapes the draws, and not the people's numbers."""
    first, places = np.unique(person, return_index=True, return_inverse=True)[1:]
    nothing, numbers = no_columns(len(outcome)), first.argsort().argsort()[places]
    return ridge_draws(nothing.people, nothing.bends, outcome, numbers, noise, weights)[:, 0]


def flat(task: Task, noise: Noise) -> Array:
    """The mean, or the arms' difference in means, at every point. No feature plays any part."""

    def mean(arm: int) -> Array:
        rows = np.flatnonzero(task.treated == arm)
        rows = rows[np.argsort(task.outcome[rows], kind="stable")]
        return mean_of(task.outcome[rows], task.person[rows], noise.branch(arm))

    found = mean(1) - mean(0) if task.treated.any() else mean(0)
    return found[:, None].repeat(len(task.design.grid), axis=1)


def reweighted(refit: Refit, task: Task, noise: Noise) -> Array:
    """Refit with random weights on people. Unlike copies of them, that keeps every leaf's size."""
    weights = noise.stream().exponential(size=(noise.curves, task.person.max() + 1))
    values, *others = refit(task, [None, *(own[task.person] for own in weights)])
    if not others:
        return np.asarray(values[None])
    return np.vstack([values, (others - np.mean(others, axis=0)) / np.sqrt(noise.curves - 1)])


def with_intercept(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])
