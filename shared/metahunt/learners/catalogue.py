"""The learners by name, each with its part in the three estimators."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from metahunt.learners.design import Regress, Task
from metahunt.learners.each_arm import Cohort, by_ridge, by_trees
from metahunt.learners.error_curves import Noise, Refit, light_ridge, reweighted
from metahunt.learners.format1.causal_forest import causal_forest
from metahunt.learners.format1.doubly_robust import scores_of
from metahunt.learners.format1.estimator import tuned_values
from metahunt.learners.format1.tuned_ridge import linear, spline
from metahunt.learners.trees import boosting, forest
from metahunt.support.arrays import Array


@dataclass(frozen=True)
class Learner:
    """`format1` gives values that are best for this site, and `with_curves` nearly unbiased ones.

    `by_arm` gives each arm's own function, adjusted, and with any curves.

    A site's policy bounds a learner's leaves, or else its columns. One that `bends` uses the
    splines, and one that `shrinks` may drop features to keep that bound, as format 1 does.
    """

    format1: Callable[[Task], Array]
    with_curves: Callable[[Task, Noise], Array]
    by_arm: Callable[[Cohort, Array, Sequence[int], Noise], Array]
    has_leaves: bool = False
    bends: bool = False
    shrinks: bool = False
    estimands: Collection[str] = ("mean", "cate", "arms")


def _ridge(regress: Regress, **traits: Any) -> Learner:
    def with_curves(task: Task, noise: Noise) -> Array:
        design = task.design if traits.get("bends") else task.design.straight()
        return light_ridge(design, scores_of(task, regress), task.person, noise)

    return Learner(partial(tuned_values, regress), with_curves, by_ridge, **traits)


def _trees(refit: Refit, **traits: Any) -> Learner:
    def format1(task: Task) -> Array:
        return np.asarray(refit(task, [None])[0])

    return Learner(format1, partial(reweighted, refit), partial(by_trees, refit), True, **traits)


def _regressing(grow: Callable[[int, Array | None], Regress]) -> Refit:
    def refit(task: Task, weightings: Sequence[Array | None]) -> Array:
        design, scores = task.design, scores_of(task, grow(task.leaf, None))
        given = design.people, scores, design.grid, design.bends
        return np.array([grow(task.leaf, weights)(*given) for weights in weightings])

    return refit


# benchmarks/simulation.py has the measurements behind "auto".
LEARNERS = {
    "auto": _ridge(spline, bends=True, shrinks=True),
    "linear": _ridge(linear),
    "spline": _ridge(spline, bends=True),
    "forest": _trees(_regressing(forest)),
    "boosting": _trees(_regressing(boosting)),
    "causal-forest": _trees(causal_forest, estimands=("cate",)),
}
