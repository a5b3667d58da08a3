"""A plain mean or effect: with error curves, as format 1 has it, or flat for want of events."""

import numpy as np

from metahunt.learners.design import Task
from metahunt.learners.error_curves import flat
from metahunt.people.rows import Rows
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt_site.data.learning.plan import Plan


def learn_plainly(plan: Plan, secret: bytes) -> Array:
    task = _task(plan, plan.rows)
    if plan.manifest.uncertainty:
        return plan.learner.with_curves(task, plan.noise(plan.rows.table, secret))
    return plan.learner.format1(task)[None]


def learn_flat(plan: Plan, rows: Rows, secret: bytes) -> tuple[Array, list[Notice]]:
    """No feature plays any part, so the plan's notes on them do not apply."""
    where, what = "Fewer", "the mean"
    if rows.has_treatment:
        where, what = "In an arm, fewer", "the arms' plain difference"
    text = (
        f"{where} than {plan.policy.min_events} people differ from the rest in the outcome. A "
        f"model would show their features, so every value is {what}."
    )
    noise = plan.noise(np.sort(rows.outcome), secret)
    return flat(_task(plan, rows), noise), [Notice("values_kept_flat", text)]


def _task(plan: Plan, rows: Rows) -> Task:
    question = rows.question
    chances = question.treatment and question.treatment.chances
    given = rows.outcome, rows.treated, rows.person, chances[1] if chances else None
    return Task(plan.cohort.design, question.estimand, *given, plan.cohort.leaf)
