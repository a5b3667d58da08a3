"""Fitting the chosen learner within the policy, and evaluating it on the grid."""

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
from metahunt.protocol.manifest import Manifest
from metahunt.text import quoted
from metahunt_site.data.rows import Rows
from metahunt_site.data.small_groups import hide_small_groups
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict, judge


@dataclass(frozen=True)
class Learnt:
    values: Array
    verdicts: list[Verdict]
    notes: list[str]


def learn(rows: Rows, manifest: Manifest, name: str, policy: Policy) -> Learnt:
    """If a verdict is a failure, there are no values."""
    if manifest.estimand not in (learner := LEARNERS[name]).estimands:
        raise InputError(
            f'"{manifest.name}" asks for a {manifest.estimand}, which {name} cannot learn. '
            "Choose forest, or auto."
        )
    features, notes = hide_small_groups(rows, manifest, policy)
    merged = f"{len(notes)} merged away before fitting" if notes else "none had to be merged away"
    verdicts = [judge(True, rules.level_rule(policy), merged)]
    has_levels = [bool(feature.levels) for feature in manifest.features.values()]
    most_columns = rules.most_parameters(rows.n_people, policy) - 1  # the intercept is one
    if learner.shrinks and (dropped := drop_what_has_no_room(features, has_levels, most_columns)):
        names = quoted(list(manifest.features)[place] for place in dropped)
        notes.append(
            f"There are too few people for every feature, so the model leaves out {names}."
        )

    grid = manifest.grid.as_numbers(manifest.features)
    owners, shares = np.arange(len(grid)), np.ones(len(grid))
    if learner.has_leaves:  # an additive model gives the average over levels by itself
        grid, owners, shares = spread_over_levels(features, grid, has_levels)
    design = additive_design(features, grid, has_levels, most_columns)
    del features

    leaf = rows.rows_for(policy.min_leaf)
    size = design.straight_parameters + learner.bends * design.curved_parameters
    verdicts.append(
        rules.leaf_verdict(leaf, rows.n_people, policy)
        if learner.has_leaves
        else rules.parameters_verdict(size, rows.n_people, policy)
    )
    if verdicts[-1].status == "failed":
        return Learnt(np.empty(0), verdicts, notes)

    propensity = manifest.treatment.propensity if manifest.treatment else None
    task = Task(design, manifest.estimand, rows.outcome, rows.treated, propensity, leaf)
    values = np.asarray(np.bincount(owners, shares * learner.fit(task)), np.float64)
    return Learnt(_bounded(values, rows, manifest), verdicts, notes)


def _bounded(values: Array, rows: Rows, manifest: Manifest) -> Array:
    """Keep within the declared range. A binary outcome gives probabilities even without one."""
    if np.isin(rows.outcome, (0, 1)).all():
        values = values.clip(-1 if manifest.treatment else 0, 1)
    return values.clip(*manifest.bounds) if manifest.bounds else values
