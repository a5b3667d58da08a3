"""Fitting the chosen learner within the policy, and evaluating it on the grid."""

from dataclasses import dataclass

import numpy as np

from metahunt.arrays import Array, Indices
from metahunt.errors import InputError
from metahunt.protocol.manifest import Manifest
from metahunt.text import quoted
from metahunt_site import rules
from metahunt_site.learners.causal_forest import causal_forest
from metahunt_site.learners.design import additive_design, distinct_values
from metahunt_site.learners.doubly_robust import treatment_effect
from metahunt_site.learners.regressors import RIDGES, TREES
from metahunt_site.policy import Policy, Verdict, judge
from metahunt_site.rows import Rows
from metahunt_site.small_groups import hide_small_groups

_MOST_SPREAD_POINTS = 200_000


@dataclass(frozen=True)
class Learnt:
    values: Array
    verdicts: list[Verdict]
    notes: list[str]


def learn(rows: Rows, manifest: Manifest, learner: str, policy: Policy) -> Learnt:
    """If a verdict is a failure, there are no values."""
    if learner == "causal-forest" and not manifest.treatment:
        raise InputError(
            f'"{manifest.name}" asks for a mean, and causal-forest learns effects. Choose forest.'
        )
    features, notes = hide_small_groups(rows, manifest, policy)
    merged = f"{len(notes)} merged away before fitting" if notes else "none had to be merged away"
    verdicts = [judge(True, rules.level_rule(policy), merged)]
    has_levels = [bool(feature.levels) for feature in manifest.features.values()]
    most_columns = rules.most_parameters(rows, policy) - 1  # the intercept is one
    if learner == "auto" and (dropped := _shrink(features, has_levels, most_columns)):
        names = quoted(list(manifest.features)[place] for place in dropped)
        notes.append(
            f"There are too few people for every feature, so the model leaves out {names}."
        )

    grid = manifest.grid.as_numbers(manifest.features)
    owners, shares = np.arange(len(grid)), np.ones(len(grid))
    if learner not in RIDGES:  # an additive model gives the average over levels by itself
        grid, owners, shares = _spread_over_levels(features, grid, has_levels)
    design = additive_design(features, grid, has_levels, most_columns)
    del features

    leaf = rows.rows_for(policy.min_leaf)
    if learner in RIDGES:
        regress = RIDGES[learner]
        size = design.straight_parameters + (learner != "linear") * design.curved_parameters
        verdicts.append(rules.parameters_verdict(size, rows, policy))
    else:
        regress = TREES.get(learner, TREES["forest"])(leaf)
        is_possible = rows.n_people >= policy.min_leaf
        finding = f"no leaf has fewer than {leaf:,} rows" if is_possible else "the site has fewer"
        verdicts.append(judge(is_possible, rules.leaf_rule(policy), finding, rules.WAIT_FOR_MORE))
    if verdicts[-1].status == "failed":
        return Learnt(np.empty(0), verdicts, notes)

    if not manifest.treatment:
        values = regress(design.people, rows.outcome, design.grid, design.bends)
    elif learner == "causal-forest":
        known = manifest.treatment.propensity
        values = causal_forest(design, rows.treated, rows.outcome, known, regress, leaf)
    else:
        known = manifest.treatment.propensity
        values = treatment_effect(design, rows.treated, rows.outcome, known, regress)
    values = np.asarray(np.bincount(owners, shares * values), np.float64)
    return Learnt(_bounded(values, rows, manifest), verdicts, notes)


def _shrink(features: Array, has_levels: list[bool], room: int) -> list[int]:
    """Blank the features that find no room, going by the manifest's order. Return their places."""
    dropped = []
    for place, (column, levelled) in enumerate(zip(features.T, has_levels, strict=True)):
        others = max(len(distinct_values(column)) - 1, 0)
        if (cost := others if levelled else min(others, 1)) > room:
            column[:] = np.nan
            dropped.append(place)
        else:
            room -= cost
    return dropped


def _spread_over_levels(
    people: Array, grid: Array, has_levels: list[bool]
) -> tuple[Array, Indices, Array]:
    """Replace each point at a level that nobody here has by one for each level that some have.

    Return the new points, the grid point that each stands for, and its level's share of people.
    """
    owners, shares = np.arange(len(grid)), np.ones(len(grid))
    for place in np.flatnonzero(has_levels):
        column = people[:, place]
        seen, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        absent = ~np.isin(grid[:, place], seen)
        if len(seen) < 2 or len(grid) + absent.sum() * len(seen) > _MOST_SPREAD_POINTS:
            continue
        copies = np.repeat(np.arange(len(grid)), np.where(absent, len(seen), 1))
        grid, owners, shares = grid[copies], owners[copies], shares[copies]
        grid[absent[copies], place] = np.tile(seen, absent.sum())
        shares[absent[copies]] *= np.tile(counts / counts.sum(), absent.sum())
    return grid, owners, shares


def _bounded(values: Array, rows: Rows, manifest: Manifest) -> Array:
    """Keep within the declared range. A binary outcome gives probabilities even without one."""
    if np.isin(rows.outcome, (0, 1)).all():
        values = values.clip(-1 if manifest.treatment else 0, 1)
    return values.clip(*manifest.bounds) if manifest.bounds else values
