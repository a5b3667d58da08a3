"""Fitting the chosen learner within the policy, and evaluating it on the grid."""

import hashlib
from dataclasses import dataclass

import numpy as np

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.learners.catalogue import LEARNERS
from metahunt.learners.design import (
    Task,
    additive_design,
    drop_what_has_no_room,
    spread_over_levels,
)
from metahunt.learners.errors import Noise, flat
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.release import most_curves
from metahunt.text import quoted
from metahunt_site.data.rows import Rows
from metahunt_site.data.small_groups import hide_small_groups, rarest_outcome
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict, judge

_CURVES = 32  # they give a standard error to 12%


@dataclass(frozen=True)
class Learnt:
    """`values` is NaN at a gap, and `errors` is (curves, G). A failed verdict leaves no values."""

    values: Array
    errors: Array
    verdicts: list[Verdict]
    notes: list[str]

    @classmethod
    def declined(cls, verdicts: list[Verdict], notes: list[str]) -> "Learnt":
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
    if manifest.estimand not in (learner := LEARNERS[name]).estimands:
        raise InputError(
            f'"{manifest.name}" asks for a {manifest.estimand}, which {name} cannot learn. '
            "Choose forest, or auto."
        )
    features, notes = hide_small_groups(rows, manifest, policy)
    merged = f"{len(notes)} merged away before fitting" if notes else "none had to be merged away"
    verdicts = [] if manifest.uncertainty else [judge(True, rules.level_rule(policy), merged)]
    has_levels = [bool(feature.levels) for feature in manifest.features.values()]
    most_columns = rules.most_parameters(rows.n_people, policy) - 1  # the intercept is one
    # To the coordinator, a dropped feature would look like one with no effect.
    may_shrink = learner.shrinks and not manifest.uncertainty
    if may_shrink and (dropped := drop_what_has_no_room(features, has_levels, most_columns)):
        names = quoted(list(manifest.features)[place] for place in dropped)
        notes.append(
            f"There are too few people for every feature, so the model leaves out {names}."
        )

    grid = manifest.grid.as_numbers(manifest.features)
    owners, shares = np.arange(len(grid)), np.ones(len(grid))
    if learner.has_leaves:  # an additive model gives the average over levels by itself
        grid, owners, shares = spread_over_levels(features, grid, has_levels)
    design = additive_design(features, grid, has_levels, most_columns, common=manifest.uncertainty)
    del features

    leaf = rows.rows_for(policy.min_leaf)
    size = design.straight_parameters + learner.bends * design.curved_parameters
    verdicts.append(
        rules.leaf_verdict(leaf, rows.n_people, policy)
        if learner.has_leaves
        else rules.parameters_verdict(
            size, rows.n_people, policy, can_shrink=not manifest.uncertainty
        )
    )
    if verdicts[-1].status == "failed":
        return Learnt.declined(verdicts, notes)

    rows = resting_on or rows
    rarest = rarest_outcome(rows)
    verdicts.append(rules.events_verdict(rarest, policy))
    propensity = manifest.treatment.propensity if manifest.treatment else None
    task = Task(
        design, manifest.estimand, rows.outcome, rows.treated, rows.person, propensity, leaf
    )
    if rarest < policy.min_events:
        found = flat(task, _noise(np.sort(rows.outcome), manifest, secret))[:, : len(manifest.grid)]
        notes = [_flat_note(manifest, policy)]
    else:
        noise = _noise(rows.table, manifest, secret)
        found = learner.estimate(task, noise) if manifest.uncertainty else learner.fit(task)[None]
        found = np.array([np.bincount(owners, shares * curve) for curve in found], np.float64)
    if not np.isfinite(found).all():
        raise FloatingPointError
    values = found[0] if manifest.uncertainty else _bounded(found[0], rows, manifest)
    return Learnt(values, found[1:], verdicts, notes)


def _noise(used: Array, manifest: Manifest, secret: bytes) -> Noise:
    """The same cells give the same curves, so asking again teaches nothing."""
    seed = hashlib.blake2b(np.ascontiguousarray(used).data, key=secret, person=b"error curves")
    curves = min(_CURVES, most_curves(len(manifest.grid))) if manifest.uncertainty else 0
    return Noise(curves, np.random.default_rng(int.from_bytes(seed.digest())))


def _flat_note(manifest: Manifest, policy: Policy) -> str:
    where, what = (
        ("In an arm, fewer", "the arms' plain difference")
        if manifest.treatment
        else ("Fewer", "the mean")
    )
    return (
        f"{where} than {policy.min_events} people differ from the rest in the outcome. A model "
        f"would show their features, so every value is {what}."
    )


def _bounded(values: Array, rows: Rows, manifest: Manifest) -> Array:
    """Keep within the declared range. A binary outcome gives probabilities even without one."""
    if np.isin(rows.outcome, (0, 1)).all():
        values = values.clip(-1 if manifest.treatment else 0, 1)
    return values.clip(*manifest.bounds) if manifest.bounds else values
