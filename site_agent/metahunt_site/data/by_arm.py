"""Learning each arm at each time, and no more of either than the policy allows."""

import hashlib
from dataclasses import replace

import numpy as np

from metahunt.learners.adjusted import Cohort, mean_of_arm
from metahunt.learners.catalogue import Learner
from metahunt.learners.design import Design, additive_design, no_columns
from metahunt.learners.errors import Noise
from metahunt.learners.survival import pseudo_risks
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.question import Question
from metahunt.support.arrays import Array, Mask
from metahunt_site.data.small_groups import event_counts, levels_of
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy

_PEOPLE_A_CONFOUNDERS_BEND = 20


def is_learnt_by_arm(question: Question) -> bool:
    """A plain mean or effect keeps the learners' own ways, which format 1 fixes."""
    is_adjusted = question.treatment and question.confounders
    return bool(
        question.strata or question.outcome.exposure or is_adjusted or not question.features
    )


def confounder_design(rows: Rows, most_columns: int) -> Design:
    """Without a treatment there is nothing to confound."""
    columns = rows.confounders if rows.has_treatment else rows.confounders[:, :0]
    has_levels = [bool(spec.levels) for spec in rows.question.confounders.values()]
    room = min(most_columns, rows.n_people // _PEOPLE_A_CONFOUNDERS_BEND)
    return additive_design(columns, columns[:0], has_levels, room)


def can_stand_alone(rows: Rows, members: Mask, parameters: int, policy: Policy) -> bool:
    """Say if these rows alone can bear a model whose values are released."""
    if parameters > rules.most_parameters(rows.people_in(members), policy):
        return False
    counts = (rows.people_in(members & level) for level in levels_of(rows))
    return rows.question.estimand == "cate" or not any(0 < n < policy.min_level for n in counts)


def learn_by_arm(
    rows: Rows,
    everyone: Rows,
    cohort: Cohort,
    learner: Learner,
    policy: Policy,
    noise: Noise,
    secret: bytes,
    *,
    is_shared: bool,
) -> tuple[Array, Mask]:
    """Return (1 + R, points, arms, times), and (arms, times) where the step was kept flat.

    Where too few had the event since the last time, an arm's function is that of the last time
    plus one number. If they are too few among `everyone`, that number is of everyone, or it would
    say whether they are among the people left out.
    """
    served = np.array([arm.any() for arm in rows.arms])
    is_thin = event_counts(rows) < policy.min_events
    if rows.question.estimand == "cate":  # or the effect would be one arm's own function
        is_thin[:] = is_thin.any(axis=0)
    is_lone, outcomes = event_counts(everyone) < policy.min_events, _outcomes(rows)
    plain = [_without_features(own, secret, noise.curves) for own in (rows, everyone)]
    found = np.zeros((1 + noise.curves, len(cohort.design.grid), *is_thin.shape))
    is_flat = np.broadcast_to(served[:, None], is_thin.shape).copy()
    has_columns = cohort.design.people.size or cohort.confounders.people.size
    for time in range(is_thin.shape[1]):
        arms = np.flatnonzero(served & ~is_thin[:, time]).tolist() if has_columns else []
        for group in [arms] if is_shared else [[arm] for arm in arms]:
            members = np.isin(cohort.arm, group)
            size = parameters_of(cohort, learner, len(group))
            if group and (not is_shared or can_stand_alone(rows, members, size, policy)):
                fitted = learner.of_arms(cohort, outcomes[:, time], group, noise)
                found[:, :, group, time], is_flat[group, time] = fitted.transpose(1, 2, 0), False
        for arm in np.flatnonzero(is_flat[:, time]).tolist():
            own, steps, seed = plain[int(is_lone[arm, time])]
            step = mean_of_arm(own, steps[:, time], arm, time, seed)
            found[..., arm, time] = step[:, None] + (found[..., arm, time - 1] if time else 0)
    return found, is_flat & bool(has_columns)


def parameters_of(cohort: Cohort, learner: Learner, n_arms: int) -> int:
    """Count those of one model, in which `n_arms` each have a level."""
    designs = cohort.design, cohort.confounders
    counts = (
        own.straight_parameters - 1 + learner.bends * own.curved_parameters for own in designs
    )
    return n_arms + sum(counts)


def cohort_of(rows: Rows, design: Design, confounders: Design, leaf: int) -> Cohort:
    treatment, exposure = rows.question.treatment, rows.exposure
    is_randomised = treatment is None or treatment.chances is not None
    arm = rows.treated.astype(np.intp)
    return Cohort(
        design, confounders, arm, rows.person, exposure / exposure.mean(), is_randomised, leaf
    )


def secret_noise(used: Array, secret: bytes, curves: int) -> Noise:
    """The same cells give the same curves, so asking again teaches nothing."""
    seed = hashlib.blake2b(np.ascontiguousarray(used).data, key=secret, person=b"error curves")
    return Noise(curves, (int.from_bytes(seed.digest()),))


def _outcomes(rows: Rows) -> Array:
    """Return (rows, times): numbers whose mean is the arm's risk by then, its rate or its mean."""
    if not (times := rows.question.outcome.times):
        return (rows.outcome / rows.exposure)[:, None]
    found = np.empty((len(rows.table), len(times)))
    for arm in filter(np.any, rows.arms):
        found[arm] = pseudo_risks(rows.follow_up[arm], rows.outcome[arm] == 1, np.array(times))
    return found


def _without_features(rows: Rows, secret: bytes, curves: int) -> tuple[Cohort, Array, Noise]:
    """Return the people in an order that no feature shapes, their steps, and a seed of theirs."""
    cells = np.column_stack([rows.outcome, rows.treated, rows.confounders, rows.follow_up])
    order = np.lexsort(cells.T)
    rows = replace(rows, table=rows.table[order], person=rows.person[order], written={})
    cohort = cohort_of(rows, no_columns(len(order)), confounder_design(rows, 0), 1)
    return cohort, np.diff(_outcomes(rows), prepend=0), secret_noise(cells[order], secret, curves)
