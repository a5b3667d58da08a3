"""The estimands and learners by name. Any regression learns any estimand."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from metahunt.arrays import Array
from metahunt.learners import regressors
from metahunt.learners.causal_forest import causal_forest
from metahunt.learners.design import Task
from metahunt.learners.doubly_robust import effect_scores
from metahunt.learners.regressors import Regress

# Each gives a number a row, whose mean given the features is the function that was asked for.
ESTIMANDS: dict[str, Callable[[Task, Regress], Array]] = {
    "mean": lambda task, _: task.outcome,
    "cate": effect_scores,
}


@dataclass(frozen=True)
class Learner:
    """`fit` gives the values on the grid. A site's policy bounds its leaves, or else its columns.

    One that `bends` uses the splines, and one that `shrinks` drops features to keep that bound.
    """

    fit: Callable[[Task], Array]
    has_leaves: bool = False
    bends: bool = False
    shrinks: bool = False
    estimands: Collection[str] = tuple(ESTIMANDS)


def _regressing(for_leaf: Callable[[int], Regress]) -> Callable[[Task], Array]:
    def fit(task: Task) -> Array:
        design, regress = task.design, for_leaf(task.leaf)
        scores = ESTIMANDS[task.estimand](task, regress)
        return regress(design.people, scores, design.grid, design.bends)

    return fit


# docs/accuracy.md has the measurements behind "auto".
LEARNERS = {
    "auto": Learner(_regressing(lambda _: regressors.spline), bends=True, shrinks=True),
    "linear": Learner(_regressing(lambda _: regressors.linear)),
    "spline": Learner(_regressing(lambda _: regressors.spline), bends=True),
    "forest": Learner(_regressing(regressors.forest), has_leaves=True),
    "boosting": Learner(_regressing(regressors.boosting), has_leaves=True),
    "causal-forest": Learner(causal_forest, has_leaves=True, estimands=("cate",)),
}
