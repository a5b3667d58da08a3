"""Each arm's outcome as a function of the features, adjusted for confounders.

This is the regression of the arm's doubly robust pseudo-outcome on the features. The outcome model
is fitted with the inverse chances as weights, so the pseudo-outcome's correction averages zero, and
what is left is linear in the outcomes. Results are (arms, 1 + R, G): values, and then R curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metahunt.learners.design import Design, Task
from metahunt.learners.error_curves import (
    Noise,
    Refit,
    mean_of,
    reweighted,
    ridge_draws,
    with_intercept,
)
from metahunt.learners.propensity import balanced, inverse_chances
from metahunt.support.arrays import Array, Indices

_UNPENALISED = 1e4  # a column this large leaves its coefficient almost no penalty
_MASK = 2  # standard deviations of the weights


@dataclass(frozen=True, repr=False)
class Cohort:
    """`design` holds the features. `exposure` is all ones, unless outcomes are rates."""

    design: Design
    confounders: Design
    arm: Indices
    person: Indices
    exposure: Array
    is_randomised: bool
    leaf: int

    @cached_property
    def weights(self) -> Array:
        if self.is_randomised:
            return self.exposure
        columns = [own.straight().people for own in (self.design, self.confounders)]
        return self.exposure * inverse_chances(np.hstack(columns), self.arm)

    @cached_property
    def unexplained(self) -> Array:
        """The confounders' columns, less what the features say of them.

        With these at zero, a model gives its average over the people who have those features.
        """
        people, found = self.design.people, self.confounders.people.copy()
        for column in found.T:
            fit = ridge_draws(people, self.design.bends, column, self.person, None, self.exposure)
            column -= fit[0, 0] + people @ fit[0, 1:]
        return found


def by_ridge(cohort: Cohort, outcome: Array, arms: Sequence[int], noise: Noise) -> Array:
    """Several `arms` share the effects of features and confounders, and differ in their level."""
    design, width = cohort.design, cohort.design.people.shape[1]
    draws = _outcome_model(cohort, outcome, arms, noise)
    function, slopes, shifts = np.split(draws, [1 + width, draws.shape[1] + 1 - len(arms)], axis=1)
    if slopes.size:  # the site's confounders are a sample too
        part = cohort.unexplained @ slopes[0]
        given = design.people, design.bends, part, cohort.person, noise, cohort.exposure
        function[1:] += ridge_draws(*given)[1:]
    levels = np.vstack([np.zeros(len(draws)), _UNPENALISED * shifts.T])
    return np.asarray(function @ with_intercept(design.grid).T + levels[..., None])


def by_trees(
    refit: Refit, cohort: Cohort, outcome: Array, arms: Sequence[int], noise: Noise
) -> Array:
    """Grow trees in one arm, on outcomes less the confounders' part."""
    (number,), design = arms, cohort.design
    members = cohort.arm == number
    slopes = _outcome_model(cohort, outcome, arms, None)[0, 1 + design.people.shape[1] :]
    task = Task(
        replace(design, people=design.people[members]),
        "mean",
        (outcome - cohort.unexplained @ slopes)[members],
        np.zeros(members.sum()),
        cohort.person[members],
        None,
        cohort.leaf,
    )

    def weighted(task: Task, weightings: Sequence[Array | None]) -> Array:
        own = cohort.weights[members]
        return refit(task, [own if drawn is None else own * drawn for drawn in weightings])

    return reweighted(weighted, task, noise.branch(number))[None]


def mean_of_arm(cohort: Cohort, outcome: Array, arm: int, time: int, noise: Noise) -> Array:
    """Return (1 + R,): one arm's mean, in which no feature plays any part.

    Adjusted, a lone event would show that person's weight, and so their confounders. Unadjusted, a
    rare risk would be biased. So it is adjusted, and noise hides the weight.
    """
    members, noise = cohort.arm == arm, noise.branch(arm)
    columns = cohort.confounders.straight().people
    columns = columns[:, :0] if cohort.is_randomised else columns.astype(np.float64)
    weights, own = balanced(columns, cohort.arm, members, cohort.exposure), outcome[members]
    found = mean_of(own, cohort.person[members], noise, weights * len(weights))
    if columns.shape[1]:
        exposure = cohort.exposure[members]
        size = np.linalg.norm((own - np.median(own)) * exposure)
        spread = _MASK * np.std(weights / exposure) * size
        draws = spread * noise.branch(time).stream().standard_normal(len(found))
        found += draws / np.r_[1, np.full(noise.curves, np.sqrt(noise.curves))]
    return found


def _outcome_model(
    cohort: Cohort, outcome: Array, arms: Sequence[int], noise: Noise | None
) -> Array:
    """Return draws of the intercept, and of the features', confounders' and later arms' effects."""
    design, members = cohort.design, np.isin(cohort.arm, arms)
    shifts = _UNPENALISED * (cohort.arm[:, None] == np.array(arms[1:]))
    columns = np.hstack([design.people, cohort.unexplained, shifts], dtype=design.people.dtype)
    bends = np.r_[design.bends, cohort.confounders.bends, np.zeros(len(arms) - 1, bool)]
    # The ridge is fixed, so it would straighten a small arm's curves more than a large one's, and
    # that would pass for a subgroup effect. Each arm therefore counts as one of the usual size.
    usual = len(arms) * len(members) / np.count_nonzero(np.bincount(cohort.arm))
    weights = cohort.weights * members * (usual / cohort.weights[members].sum())
    return ridge_draws(columns, bends, outcome, cohort.person, noise, weights)
