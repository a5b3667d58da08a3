"""A function with its sampling error: (1 + R, G), the values and then R random curves.

For any weights w over the grid, the curves' Σ (w·curve)² estimates the variance of w·values. They
stay random, because an exact covariance would give away the counts of small groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.learners.design import MANY_ROWS, Design, Task

# Light and fixed. A penalty tuned for one site is a bias that no averaging over sites removes.
_STRAIGHT_PENALTY, _BEND_PENALTY = 0.1, 1.0
_MOST_LEVERAGE = 0.95
Refit = Callable[[Task, Sequence[Array | None]], Array]


@dataclass(frozen=True)
class Noise:
    """How many `curves` to draw, and from which stream. Its seed must be a secret."""

    curves: int
    random: np.random.Generator


def light_ridge(design: Design, scores: Array, person: Indices, noise: Noise) -> Array:
    """Nearly unbiased least squares, whose curves are drawn from its sandwich covariance."""
    blocks = [slice(start, start + MANY_ROWS) for start in range(0, len(scores), MANY_ROWS)]

    def columns(rows: slice) -> Array:
        return _with_intercept(design.people[rows])

    penalties = np.r_[0, np.where(design.bends, _BEND_PENALTY, _STRAIGHT_PENALTY)]
    inverse = np.linalg.inv(np.diag(penalties) + sum(columns(b).T @ columns(b) for b in blocks))
    level = scores.mean()  # taken out first, so that equal scores leave no rounding as error
    slopes = inverse @ sum((scores[b] - level) @ columns(b) for b in blocks)
    residuals = scores - level - np.concatenate([columns(b) @ slopes for b in blocks])
    leverage = np.concatenate([(columns(b) @ inverse * columns(b)).sum(axis=1) for b in blocks])
    residuals /= np.sqrt(1 - np.minimum(np.bincount(person, leverage), _MOST_LEVERAGE))[person]
    # One normal multiplier a person, since people are independent and their rows are not.
    pulls = []
    for _ in range(noise.curves):
        shaken = residuals * noise.random.standard_normal(person.max() + 1)[person]
        pulls.append(np.r_[shaken.sum(), shaken.astype(design.people.dtype) @ design.people])
    grid = _with_intercept(design.grid)
    curves = np.reshape(pulls, (-1, len(slopes))) @ inverse @ grid.T / np.sqrt(noise.curves or 1)
    return np.vstack([level + grid @ slopes, curves])


def flat(task: Task, noise: Noise) -> Array:
    """The mean, or the arms' difference in means, at every point. No feature plays any part."""

    def mean(rows: Mask) -> Array:
        order = np.argsort(task.outcome[rows], kind="stable")
        person = task.person[rows][order]
        # Numbered by first appearance among the sorted outcomes, so that no feature orders them.
        first, places = np.unique(person, return_index=True, return_inverse=True)[1:]
        nothing = Design(np.empty((len(order), 0)), np.empty((1, 0)), np.empty(0, bool), 1, 0)
        return light_ridge(
            nothing, task.outcome[rows][order], first.argsort().argsort()[places], noise
        )

    found = mean(task.treated == 0)
    if task.treated.any():
        found = mean(task.treated == 1) - found
    return found.repeat(len(task.design.grid), axis=1)


def reweighted(refit: Refit, task: Task, noise: Noise) -> Array:
    """Refit with random weights on people. Unlike copies of them, that keeps every leaf's size."""
    weights = noise.random.exponential(size=(noise.curves, task.person.max() + 1))
    values, *others = refit(task, [None, *(own[task.person] for own in weights)])
    return np.vstack([values, (others - np.mean(others, axis=0)) / np.sqrt(noise.curves - 1)])


def _with_intercept(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])
