"""The largest model that the policy lets these people bear. Every estimator starts from it."""

import hashlib
from dataclasses import dataclass

import numpy as np

from metahunt.learners.catalogue import Learner
from metahunt.learners.design import Design, additive_design, spread_over_levels
from metahunt.learners.each_arm import Cohort
from metahunt.learners.error_curves import Noise
from metahunt.learners.format1.estimator import drop_what_has_no_room
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.grid import USUAL_CURVES
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.release import most_curves
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt_site.data.small_groups import hide_small_groups, levels_of
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict, judge

_PEOPLE_A_CONFOUNDERS_BEND = 20


@dataclass(frozen=True, repr=False)
class Plan:
    """Arms that are too small for their own slopes make the model `is_shared`.

    Each of the design's points has one of the grid's as its `owner`, and a `share` in that value.
    """

    rows: Rows
    manifest: Manifest
    learner: Learner
    policy: Policy
    cohort: Cohort
    is_shared: bool
    owners: Indices
    shares: Array
    verdicts: list[Verdict]
    notes: list[Notice]

    def noise(self, used: Array, secret: bytes) -> Noise:
        """The same cells give the same curves, so asking again teaches nothing."""
        curves = min(USUAL_CURVES, most_curves(len(self.manifest.grid)))
        seed = hashlib.blake2b(np.ascontiguousarray(used).data, key=secret, person=b"error curves")
        return Noise(curves if self.manifest.uncertainty else 0, (int.from_bytes(seed.digest()),))

    def on_the_grid(self, found: Array) -> Array:
        """Average the points that stand for one of the grid's, and lay out its arms and times."""
        found = found.reshape(len(found), len(self.owners), -1)
        if len(self.owners) > self.owners[-1] + 1:
            starts = np.unique(self.owners, return_index=True)[1]
            found = np.add.reduceat(found * self.shares[:, None], starts, axis=1)
        return found.reshape(len(found), -1).astype(np.float64)


def plan_for(
    rows: Rows, manifest: Manifest, learner: Learner, policy: Policy, *, by_arm: bool
) -> Plan:
    features, notes = hide_small_groups(rows, manifest, policy)
    merged = f"{len(notes)} merged away before fitting" if notes else "none had to be merged away"
    verdicts = [] if manifest.uncertainty else [judge(True, rules.level_rule(policy), merged)]
    has_levels = [bool(feature.levels) for feature in manifest.features.values()]
    confounders = confounder_design(rows, 0)
    arms = list(filter(np.any, rows.arms)) if by_arm else [np.ones(len(features), bool)]
    is_shared = not learner.has_leaves and _must_share(rows, features, confounders, arms, policy)
    n_levels = len(arms) if is_shared else 1  # intercepts are parameters too
    n_people = rows.n_people if is_shared else min(map(rows.people_in, arms))
    most_columns = rules.most_parameters(n_people, policy) - n_levels
    most_columns -= confounders.straight_parameters - 1
    # To the coordinator, a dropped feature would look like one with no effect.
    may_shrink = learner.shrinks and not manifest.uncertainty
    if may_shrink and (dropped := drop_what_has_no_room(features, has_levels, most_columns)):
        names = quoted(list(manifest.features)[place] for place in dropped)
        text = f"There are too few people for every feature, so the model leaves out {names}."
        notes.append(Notice("features_dropped", text))

    grid = manifest.feature_points()
    owners, shares = np.arange(len(grid)), np.ones(len(grid))
    if learner.has_leaves:  # an additive model gives the average over levels by itself
        grid, owners, shares = spread_over_levels(features, grid, has_levels)
    design = additive_design(features, grid, has_levels, most_columns, common=manifest.uncertainty)
    del features

    design = design.straight() if by_arm and not learner.bends else design
    if manifest.confounders and learner.bends:
        room = most_columns + 1 - design.straight_parameters - design.curved_parameters
        confounders = confounder_design(rows, room + confounders.straight_parameters - 1)
    cohort = cohort_of(rows, design, confounders, rows.rows_for(policy.min_leaf))
    size = parameters_of(cohort, learner, n_levels)
    if learner.has_leaves:
        verdicts.append(rules.leaf_verdict(cohort.leaf, n_people, policy))
        size = confounders.straight_parameters
    if not learner.has_leaves or size > 1:
        shrinks = not manifest.uncertainty
        verdicts.append(rules.parameters_verdict(size, n_people, policy, can_shrink=shrinks))
    return Plan(rows, manifest, learner, policy, cohort, is_shared, owners, shares, verdicts, notes)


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


def parameters_of(cohort: Cohort, learner: Learner, n_arms: int) -> int:
    """Count those of one model, in which `n_arms` each have a level."""
    designs = cohort.design, cohort.confounders
    counts = (d.straight_parameters - 1 + learner.bends * d.curved_parameters for d in designs)
    return n_arms + sum(counts)


def cohort_of(rows: Rows, design: Design, confounders: Design, leaf: int) -> Cohort:
    treatment, exposure = rows.question.treatment, rows.exposure / rows.exposure.mean()
    is_randomised = treatment is None or treatment.chances is not None
    arm = rows.treated.astype(np.intp)
    return Cohort(design, confounders, arm, rows.person, exposure, is_randomised, leaf)


def _must_share(
    rows: Rows, features: Array, confounders: Design, arms: list[Mask], policy: Policy
) -> bool:
    """Say if some arm is too small for a function of its own."""
    if len(arms) == 1:
        return False
    has_levels = [bool(feature.levels) for feature in rows.question.features.values()]
    size = additive_design(features, features[:0], has_levels, 0).straight_parameters
    size += confounders.straight_parameters - 1
    return size > 1 and not all(can_stand_alone(rows, arm, size, policy) for arm in arms)
