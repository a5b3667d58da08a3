"""The estimands and learners by name. Any regression learns any estimand."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from metahunt.learners import regressors
from metahunt.learners.adjusted import Cohort, by_ridge, by_trees
from metahunt.learners.causal_forest import causal_forest
from metahunt.learners.design import Task
from metahunt.learners.doubly_robust import effect_scores
from metahunt.learners.errors import Noise, Refit, light_ridge, reweighted
from metahunt.learners.regressors import Regress
from metahunt.support.arrays import Array

# Each gives a number a row, whose mean given the features is the function that was asked for.
ESTIMANDS: dict[str, Callable[[Task, Regress], Array]] = {
    "mean": lambda task, _: task.outcome,
    "cate": effect_scores,
}


@dataclass(frozen=True)
class Learner:
    """`fit` gives values that are best for this site, and `estimate` values with error curves.

    `of_arms` gives each arm's own function, adjusted, and with any curves.

    A site's policy bounds a learner's leaves, or else its columns. One that `bends` uses the
    splines, and one that `shrinks` may drop features from `fit` to keep that bound.
    """

    fit: Callable[[Task], Array]
    estimate: Callable[[Task, Noise], Array]
    of_arms: Callable[[Cohort, Array, Sequence[int], Noise], Array]
    has_leaves: bool = False
    bends: bool = False
    shrinks: bool = False
    estimands: Collection[str] = (*ESTIMANDS, "arms")


def _ridge(regress: Regress, **traits: Any) -> Learner:
    def fit(task: Task) -> Array:
        design, scores = task.design, ESTIMANDS[task.estimand](task, regress)
        return regress(design.people, scores, design.grid, design.bends)

    def estimate(task: Task, noise: Noise) -> Array:
        design = task.design if traits.get("bends") else task.design.straight()
        return light_ridge(design, ESTIMANDS[task.estimand](task, regress), task.person, noise)

    return Learner(fit, estimate, by_ridge, **traits)


def _trees(refit: Refit, **traits: Any) -> Learner:
    def fit(task: Task) -> Array:
        return np.asarray(refit(task, [None])[0])

    return Learner(fit, partial(reweighted, refit), partial(by_trees, refit), True, **traits)


def _regressing(grow: Callable[[int, Array | None], Regress]) -> Refit:
    def refit(task: Task, weightings: Sequence[Array | None]) -> Array:
        design, scores = task.design, ESTIMANDS[task.estimand](task, grow(task.leaf, None))
        given = design.people, scores, design.grid, design.bends
        return np.array([grow(task.leaf, weights)(*given) for weights in weightings])

    return refit


# docs/accuracy.md has the measurements behind "auto".
LEARNERS = {
    "auto": _ridge(regressors.spline, bends=True, shrinks=True),
    "linear": _ridge(regressors.linear),
    "spline": _ridge(regressors.spline, bends=True),
    "forest": _trees(_regressing(regressors.forest)),
    "boosting": _trees(_regressing(regressors.boosting)),
    "causal-forest": _trees(causal_forest, estimands=("cate",)),
}
