"""EconML's honest causal forest, on outcomes and treatments less their held-out predictions."""

from collections.abc import Sequence

import numpy as np

from metahunt.learners.design import Task
from metahunt.learners.format1.doubly_robust import estimated_propensity, stratified_folds
from metahunt.learners.trees import forest
from metahunt.support.arrays import Array
from metahunt.support.extras import needing_extra

_TREES = 200


def causal_forest(task: Task, weightings: Sequence[Array | None]) -> Array:
    """Return the effect on the grid under each weighting. No leaf has fewer than `leaf` rows."""
    with needing_extra("causal", "the causal forest"):
        from econml.grf import CausalForest

    design, treated, outcome, leaf = task.design, task.treated, task.outcome, task.leaf
    people, folds = design.people, stratified_folds(treated)
    surprise = treated - (task.propensity or estimated_propensity(people, treated, folds))
    residual = outcome.copy()
    for training, held_out in folds:
        known = people[training], outcome[training]
        residual[held_out] -= forest(leaf)(*known, people[held_out], design.bends)

    def effect(weights: Array | None) -> Array:
        if not people.shape[1] or len(outcome) < 4 * leaf:  # no honest split is possible
            lever = surprise if weights is None else weights * surprise
            return np.full(len(design.grid), lever @ residual / (lever @ surprise))
        # A tree draws half of the rows. It splits on one half of those, and estimates on the other.
        model = CausalForest(
            _TREES,
            min_samples_leaf=leaf,
            max_samples=max(len(outcome) // 2, 4 * leaf),
            inference=False,
            n_jobs=1,
            random_state=0,
        )
        model.fit(people[:, ~design.bends], surprise, residual, sample_weight=weights)
        return np.asarray(model.predict(design.grid[:, ~design.bends])[:, 0])

    return np.array(list(map(effect, weightings)))
