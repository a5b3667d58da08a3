"""Counting the people, for the rules that must hold before anything is fitted."""

import numpy as np

from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array
from metahunt_site.config import Recipe
from metahunt_site.data.covariates import values_behind
from metahunt_site.data.small_groups import follow_up_of
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict


def verdicts_before_fitting(
    manifest: Manifest, rows: Rows | None, recipe: Recipe, policy: Policy
) -> list[Verdict]:
    census = _census(rows, manifest) if rows else None
    computed = [name for name, spec in manifest.covariates.items() if spec.computed]
    if census and census.people < policy.min_people:  # which is reason enough
        computed = []
    verdicts = [
        rules.grid_verdict(manifest, policy),
        *rules.times_verdicts(census, manifest, policy),
        *rules.people_verdicts(census, manifest, policy),
        *(rules.covariate_verdict(census, name, policy) for name in computed),
    ]
    if rows and rows.n_people and manifest.outcome.kind == "risk_by_time":
        has_gaps = manifest.arm_column and manifest.uncertainty
        by_time = (np.any if has_gaps else np.all)(follow_up_of(rows, policy), axis=0)
        verdicts.append(rules.follow_up_verdict(by_time, manifest, policy))
    if policy.epsilon:
        verdicts += rules.privacy_verdicts(None if recipe.values else census, manifest, policy)
    return verdicts


def _census(rows: Rows, manifest: Manifest) -> rules.Census:
    distinct = None
    if rows.ids is None and _has_measurements(rows):
        bits = rows.table.view(np.uint64)  # sorted; and unlike NaN, its bits equal themselves
        distinct = 1 + int((bits[1:] != bits[:-1]).any(axis=1).sum())
    behind = {
        name: len(values_behind(rows, spec)) if spec.source else rows.n_people
        for name, spec in manifest.covariates.items()
    }
    arms = list(map(rows.people_in, rows.arms))
    has_ids = rows.ids is not None
    return rules.Census(len(rows.table), rows.n_people, has_ids, arms, distinct, behind)


def _has_measurements(rows: Rows) -> bool:
    """Say if different people would surely have different rows. Counts and times often tie."""
    question, outcome = rows.question, rows.table[:, 0]
    may_tie = not question.features or question.outcome.follow_up
    is_count = may_tie and bool((outcome == outcome.round()).all())
    if not (is_count or _is_discrete(outcome, next(iter(rows.columns.values())))):
        return True
    return not all(map(_is_discrete, rows.traits.T, question.traits.values()))


def _is_discrete(column: Array, spec: Feature) -> bool:
    """Say if it has levels or is binary. Two values alone may be two people's measurements."""
    seen = column[~np.isnan(column)]
    codings = [(0, 1), (1, 2), spec.range or (0, 1)]
    return bool(spec.levels) or any(np.isin(seen, coding).all() for coding in codings)
