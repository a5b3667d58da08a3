"""EconML's honest causal forest, on outcomes and treatments less their held-out predictions."""

import numpy as np

from metahunt.arrays import Array
from metahunt.extras import needing_extra
from metahunt.learners.design import Task
from metahunt.learners.doubly_robust import estimated_propensity, stratified_folds
from metahunt.learners.regressors import forest

_TREES = 200


def causal_forest(task: Task) -> Array:
    """Return the effect on the grid. Every leaf's estimate rests on at least `leaf` rows."""
    with needing_extra("causal", "the causal forest"):
        from econml.grf import CausalForest

    design, treated, outcome, leaf = task.design, task.treated, task.outcome, task.leaf
    people, folds = design.people, stratified_folds(treated)
    surprise = treated - (task.propensity or estimated_propensity(people, treated, folds))
    residual = outcome.copy()
    for training, held_out in folds:
        known = people[training], outcome[training]
        residual[held_out] -= forest(leaf)(*known, people[held_out], design.bends)
    if not people.shape[1] or len(outcome) < 4 * leaf:  # no honest split is possible
        return np.full(len(design.grid), surprise @ residual / (surprise @ surprise))
    # A tree draws half of the rows. It splits on one half of those, and estimates on the other.
    model = CausalForest(
        _TREES,
        min_samples_leaf=leaf,
        max_samples=max(len(outcome) // 2, 4 * leaf),
        inference=False,
        n_jobs=1,
        random_state=0,
    )
    model.fit(people[:, ~design.bends], surprise, residual)
    return np.asarray(model.predict(design.grid[:, ~design.bends])[:, 0])
