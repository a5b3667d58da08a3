"""Choosing the estimator that an analysis calls for, and finishing what it gives."""

import math
from dataclasses import dataclass

import numpy as np

from metahunt.errors import InputError
from metahunt.learners.catalogue import LEARNERS
from metahunt.learners.each_arm import Cohort
from metahunt.learners.format1.estimator import clipped
from metahunt.learners.propensity import share_without_overlap
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt_site.data.learning.by_arm import is_learnt_by_arm, learn_by_arm
from metahunt_site.data.learning.plain import learn_flat, learn_plainly
from metahunt_site.data.learning.plan import plan_for
from metahunt_site.data.small_groups import rarest_outcome
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict

_POOR_OVERLAP = 0.1


@dataclass(frozen=True)
class Learnt:
    """`values` is NaN at a gap, and `errors` is (curves, G). A failed verdict leaves no values."""

    values: Array
    errors: Array
    verdicts: list[Verdict]
    notes: list[Notice]
    poor_overlap: bool = False

    @property
    def listed(self) -> list[float | None]:
        return [None if math.isnan(value) else value for value in self.values.tolist()]

    @property
    def curves(self) -> list[list[float]]:
        return [[float(f"{error:.4g}") + 0.0 for error in curve] for curve in self.errors.tolist()]

    @classmethod
    def declined(cls, verdicts: list[Verdict], notes: list[Notice]) -> "Learnt":
        return cls(np.empty(0), np.empty((0, 0)), verdicts, notes)


def learn(
    rows: Rows, manifest: Manifest, name: str, policy: Policy, secret: bytes, resting_on: Rows
) -> Learnt:
    """`secret` seeds the error curves. Flat values are those of `resting_on`.

    The model that `rows` would bear is judged even if the values go flat. Otherwise a small site
    would take part only when it had few events, and bias the consortium's risk.
    """
    learner, by_arm = LEARNERS[name], is_learnt_by_arm(manifest)
    if ("arms" if by_arm else manifest.estimand) not in learner.estimands:
        asked = "each arm's outcome" if manifest.treatment else "a mean"
        raise InputError(
            f'"{manifest.name}" needs {asked}, which {name} cannot learn. Choose forest, or auto.'
        )
    plan = plan_for(rows, manifest, learner, policy, by_arm=by_arm)
    if any(verdict.status == "failed" for verdict in plan.verdicts):
        return Learnt.declined(plan.verdicts, plan.notes)

    rarest, verdicts = rarest_outcome(rows if by_arm else resting_on), list(plan.verdicts)
    if manifest.features or manifest.confounders:
        verdicts.append(rules.events_verdict(rarest, manifest, policy))
    if by_arm:
        found, notes = learn_by_arm(plan, resting_on, secret)
    elif rarest < policy.min_events:
        found, notes = learn_flat(plan, resting_on, secret)
    else:
        found, notes = learn_plainly(plan, secret), plan.notes

    if not np.isfinite(found := plan.on_the_grid(found)).all():
        raise FloatingPointError
    values, overlap = found[0], _overlap_notes(plan.cohort)
    if not manifest.uncertainty:
        is_share = manifest.outcome.kind != "rate" and bool(np.isin(rows.outcome, (0, 1)).all())
        values = clipped(values, manifest.estimand, manifest.bounds, is_share=is_share)
    return Learnt(values, found[1:], verdicts, overlap + notes, bool(overlap))


def _overlap_notes(cohort: Cohort) -> list[Notice]:
    if cohort.is_randomised:
        return []
    columns = np.hstack([own.straight().people for own in (cohort.design, cohort.confounders)])
    if (share := share_without_overlap(columns, cohort.arm)) < _POOR_OVERLAP:
        return []
    text = (
        f"Warning: the arms overlap poorly. For {share:.0%} of the people, hardly anyone like them "
        "is in some arm, so that arm's values rest on the model. Tell the analyst, who can narrow "
        "the analysis with `include`."
    )
    return [Notice("arms_overlap_poorly", text)]
