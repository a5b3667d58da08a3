"""Learning each arm at each time, and no more of either than the policy allows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from metahunt.learners.design import no_columns
from metahunt.learners.each_arm import Cohort, mean_of_arm
from metahunt.learners.error_curves import Noise
from metahunt.learners.survival import pseudo_risks
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.question import Question
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt_site.data.learning.plan import (
    Plan,
    can_stand_alone,
    cohort_of,
    confounder_design,
    parameters_of,
)
from metahunt_site.data.small_groups import event_counts


def is_learnt_by_arm(question: Question) -> bool:
    """A plain mean or effect keeps the learners' own ways, which format 1 fixes."""
    is_rate = question.outcome.kind == "rate"
    is_adjusted = question.treatment and question.confounders
    return bool(question.strata or is_rate or is_adjusted or not question.features)


def learn_by_arm(plan: Plan, everyone: Rows, secret: bytes) -> tuple[Array, list[Notice]]:
    """Return (1 + R, points, arms, times), or for an effect each arm less the control.

    Where too few had the event since the last time, an arm's function is that of the last time
    plus one number. If they are too few among `everyone`, that number is of everyone, or it would
    say whether they are among the people left out.
    """
    rows, cohort, learner, policy = plan.rows, plan.cohort, plan.learner, plan.policy
    noise, is_shared = plan.noise(rows.table, secret), plan.is_shared
    served = np.array([arm.any() for arm in rows.arms])
    is_thin = event_counts(rows) < policy.min_events
    if rows.question.estimand == "cate":  # or the effect would be one arm's own function
        is_thin[:] = is_thin.any(axis=0)
    is_lone, outcomes = event_counts(everyone) < policy.min_events, _outcomes(rows)
    plain = [_without_features(plan, own, secret) for own in (rows, everyone)]
    found = np.zeros((1 + noise.curves, len(cohort.design.grid), *is_thin.shape))
    is_flat = np.broadcast_to(served[:, None], is_thin.shape).copy()
    has_columns = cohort.design.people.size or cohort.confounders.people.size
    for time in range(is_thin.shape[1]):
        arms = np.flatnonzero(served & ~is_thin[:, time]).tolist() if has_columns else []
        for group in [arms] if is_shared else [[arm] for arm in arms]:
            members = np.isin(cohort.arm, group)
            size = parameters_of(cohort, learner, len(group))
            if group and (not is_shared or can_stand_alone(rows, members, size, policy)):
                fitted = learner.by_arm(cohort, outcomes[:, time], group, noise)
                found[:, :, group, time], is_flat[group, time] = fitted.transpose(1, 2, 0), False
        for arm in np.flatnonzero(is_flat[:, time]).tolist():
            own, steps, seed = plain[int(is_lone[arm, time])]
            step = mean_of_arm(own, steps[:, time], arm, time, seed)
            found[..., arm, time] = step[:, None] + (found[..., arm, time - 1] if time else 0)
    found = found[:, :, 1:] - found[:, :, :1] if rows.question.estimand == "cate" else found
    return found, [*plan.notes, *_notes(plan, is_flat & bool(has_columns))]


def _notes(plan: Plan, is_flat: Mask) -> Iterator[Notice]:
    """`is_flat` is (arms, times)."""
    if plan.is_shared:
        text = "An arm is too small for a function of its own, so the arms share their slopes."
        yield Notice("slopes_shared", text)
    if is_flat.any():
        treatment, by_time = plan.manifest.treatment, plan.manifest.outcome.kind == "risk_by_time"
        arms = treatment.levels if treatment else []
        thin = quoted(arm for arm, own in zip(arms, is_flat, strict=False) if own.any())
        what = "that step in the risk" if by_time else "the value"
        text = (
            f"{f'In {thin}, too' if thin else 'Too'} few people had the event"
            f"{' between two times' * by_time}, or lack it, for a model to hide them "
            f"(`min_events` is {plan.policy.min_events}). So {what} is the same for everyone."
        )
        yield Notice("step_kept_flat", text)


def _outcomes(rows: Rows) -> Array:
    """Return (rows, times): numbers whose mean is the arm's risk by then, its rate or its mean."""
    if not (times := rows.question.outcome.times):
        return (rows.outcome / rows.exposure)[:, None]
    found = np.empty((len(rows.table), len(times)))
    for arm in filter(np.any, rows.arms):
        found[arm] = pseudo_risks(rows.follow_up[arm], rows.outcome[arm] == 1, np.array(times))
    return found


def _without_features(plan: Plan, rows: Rows, secret: bytes) -> tuple[Cohort, Array, Noise]:
    """Return the people in an order that no feature shapes, their steps, and a seed of theirs."""
    cells = np.column_stack([rows.outcome, rows.treated, rows.confounders, rows.follow_up])
    order = np.lexsort(cells.T)
    rows = replace(rows, table=rows.table[order], person=rows.person[order], written={})
    cohort = cohort_of(rows, no_columns(len(order)), confounder_design(rows, 0), 1)
    return cohort, np.diff(_outcomes(rows), prepend=0), plan.noise(cells[order], secret)
