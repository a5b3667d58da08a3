"""Fitting the chosen learner within the policy, and evaluating it on the grid."""

from dataclasses import dataclass

import numpy as np

from metahunt.errors import InputError
from metahunt.learners.adjusted import Cohort
from metahunt.learners.catalogue import LEARNERS
from metahunt.learners.design import (
    Design,
    Task,
    additive_design,
    drop_what_has_no_room,
    spread_over_levels,
)
from metahunt.learners.errors import flat
from metahunt.learners.propensity import share_without_overlap
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.grid import USUAL_CURVES
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.release import most_curves
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt_site.data import by_arm
from metahunt_site.data.small_groups import hide_small_groups, rarest_outcome
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict, judge

_CURVES = USUAL_CURVES
_POOR_OVERLAP = 0.1


@dataclass(frozen=True)
class Learnt:
    """`values` is NaN at a gap, and `errors` is (curves, G). A failed verdict leaves no values."""

    values: Array
    errors: Array
    verdicts: list[Verdict]
    notes: list[Notice]
    poor_overlap: bool = False

    @classmethod
    def declined(cls, verdicts: list[Verdict], notes: list[Notice]) -> "Learnt":
        return cls(np.empty(0), np.empty((0, 0)), verdicts, notes)


def learn(
    rows: Rows,
    manifest: Manifest,
    name: str,
    policy: Policy,
    secret: bytes,
    resting_on: Rows | None = None,
) -> Learnt:
    """`secret` seeds the error curves, which only an analysis with `uncertainty` gets.

    The model that `rows` would bear is judged even if the values go flat. Otherwise a small site
    would take part only when it had few events, and bias the consortium's risk. Flat values are
    those of `resting_on`, by default the same rows.
    """
    learner, is_by_arm = LEARNERS[name], by_arm.is_learnt_by_arm(manifest)
    if ("arms" if is_by_arm else manifest.estimand) not in learner.estimands:
        asked = "each arm's outcome" if manifest.treatment else "a mean"
        raise InputError(
            f'"{manifest.name}" needs {asked}, which {name} cannot learn. Choose forest, or auto.'
        )
    features, notes = hide_small_groups(rows, manifest, policy)
    merged = f"{len(notes)} merged away before fitting" if notes else "none had to be merged away"
    verdicts = [] if manifest.uncertainty else [judge(True, rules.level_rule(policy), merged)]
    has_levels = [bool(feature.levels) for feature in manifest.features.values()]
    confounders = by_arm.confounder_design(rows, 0)
    arms = list(filter(np.any, rows.arms)) if is_by_arm else [np.ones(len(features), bool)]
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

    design = design.straight() if is_by_arm and not learner.bends else design
    if manifest.confounders and learner.bends:
        room = most_columns + 1 - design.straight_parameters - design.curved_parameters
        confounders = by_arm.confounder_design(rows, room + confounders.straight_parameters - 1)
    cohort = by_arm.cohort_of(rows, design, confounders, rows.rows_for(policy.min_leaf))
    size = by_arm.parameters_of(cohort, learner, n_levels)
    if learner.has_leaves:
        verdicts.append(rules.leaf_verdict(cohort.leaf, n_people, policy))
        size = confounders.straight_parameters
    if not learner.has_leaves or size > 1:
        shrinks = not manifest.uncertainty
        verdicts.append(rules.parameters_verdict(size, n_people, policy, can_shrink=shrinks))
    if any(verdict.status == "failed" for verdict in verdicts):
        return Learnt.declined(verdicts, notes)

    overlap, resting_on = _overlap_notes(cohort), resting_on or rows
    curves = min(_CURVES, most_curves(len(manifest.grid))) if manifest.uncertainty else 0
    noise = by_arm.secret_noise(rows.table, secret, curves)
    rarest = rarest_outcome(rows if is_by_arm else resting_on)
    if manifest.features or manifest.confounders:
        verdicts.append(rules.events_verdict(rarest, manifest, policy))
    if is_by_arm:
        given = rows, resting_on, cohort, learner, policy, noise, secret
        found, is_flat = by_arm.learn_by_arm(*given, is_shared=is_shared)
        found = found[:, :, 1:] - found[:, :, :1] if manifest.estimand == "cate" else found
        notes += _notes_by_arm(manifest, policy, is_flat, is_shared=is_shared)
    elif rarest < policy.min_events:
        noise = by_arm.secret_noise(np.sort(resting_on.outcome), secret, curves)
        found, notes = flat(_task(resting_on, cohort), noise), [_flat_note(manifest, policy)]
    else:
        task = _task(rows, cohort)
        found = learner.estimate(task, noise) if manifest.uncertainty else learner.fit(task)[None]
    found = _gathered(found, owners, shares)
    if not np.isfinite(found).all():
        raise FloatingPointError
    values = found[0] if manifest.uncertainty else _bounded(found[0], rows, manifest)
    return Learnt(values, found[1:], verdicts, overlap + notes, bool(overlap))


def _must_share(
    rows: Rows, features: Array, confounders: Design, arms: list[Mask], policy: Policy
) -> bool:
    """Say if some arm is too small for a function of its own."""
    if len(arms) == 1:
        return False
    has_levels = [bool(feature.levels) for feature in rows.question.features.values()]
    size = additive_design(features, features[:0], has_levels, 0).straight_parameters
    size += confounders.straight_parameters - 1
    return size > 1 and not all(by_arm.can_stand_alone(rows, arm, size, policy) for arm in arms)


def _task(rows: Rows, cohort: Cohort) -> Task:
    question = rows.question
    chances = question.treatment and question.treatment.chances
    given = rows.outcome, rows.treated, rows.person, chances[1] if chances else None
    return Task(cohort.design, question.estimand, *given, cohort.leaf)


def _gathered(found: Array, owners: Indices, shares: Array) -> Array:
    """Average the points that stand for one of the grid's, and lay out its arms and times."""
    found = found.reshape(len(found), len(owners), -1)
    if len(owners) > owners[-1] + 1:
        starts = np.unique(owners, return_index=True)[1]
        found = np.add.reduceat(found * shares[:, None], starts, axis=1)
    return found.reshape(len(found), -1).astype(np.float64)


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


def _notes_by_arm(
    manifest: Manifest, policy: Policy, is_flat: Mask, *, is_shared: bool
) -> list[Notice]:
    notes = []
    if is_shared:
        text = "An arm is too small for a function of its own, so the arms share their slopes."
        notes.append(Notice("slopes_shared", text))
    if is_flat.any():
        arms = manifest.treatment.levels if manifest.treatment else []
        thin = quoted(arm for arm, own in zip(arms, is_flat, strict=False) if own.any())
        what = "that step in the risk" if manifest.outcome.times else "the value"
        text = (
            f"{f'In {thin}, too' if thin else 'Too'} few people had the event"
            f"{' between two times' * bool(manifest.outcome.times)}, or lack it, for a model to "
            f"hide them (`min_events` is {policy.min_events}). So {what} is the same for everyone."
        )
        notes.append(Notice("step_kept_flat", text))
    return notes


def _flat_note(manifest: Manifest, policy: Policy) -> Notice:
    where, what = (
        ("In an arm, fewer", "the arms' plain difference")
        if manifest.treatment
        else ("Fewer", "the mean")
    )
    text = (
        f"{where} than {policy.min_events} people differ from the rest in the outcome. A model "
        f"would show their features, so every value is {what}."
    )
    return Notice("values_kept_flat", text)


def _bounded(values: Array, rows: Rows, manifest: Manifest) -> Array:
    """Keep within the declared range. A binary outcome gives probabilities even without one."""
    if np.isin(rows.outcome, (0, 1)).all() and not manifest.outcome.exposure:
        values = values.clip(-1 if manifest.estimand == "cate" else 0, 1)
    return values.clip(*manifest.bounds) if manifest.bounds else values
