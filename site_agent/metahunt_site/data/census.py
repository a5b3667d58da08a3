"""Counting the people, for the rules that must hold before anything is fitted."""

import numpy as np

from metahunt.arrays import Array
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.question import Feature
from metahunt_site.config import Recipe
from metahunt_site.data.covariates import peoples_values
from metahunt_site.data.rows import Rows
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, Verdict


def verdicts_before_fitting(
    manifest: Manifest, rows: Rows | None, recipe: Recipe, policy: Policy
) -> list[Verdict]:
    census = _census(rows, manifest) if rows else None
    computed = [name for name, spec in manifest.covariates.items() if spec.computed]
    verdicts = [
        rules.grid_verdict(manifest, policy),
        *rules.people_verdicts(census, manifest, policy),
        *(rules.covariate_verdict(census, name, policy) for name in computed),
    ]
    if policy.epsilon:
        verdicts += rules.privacy_verdicts(None if recipe.values else census, manifest, policy)
    return verdicts


def _census(rows: Rows, manifest: Manifest) -> rules.Census:
    distinct = None
    if rows.ids is None and not all(map(_is_discrete, rows.table.T, rows.columns.values())):
        bits = rows.table.view(np.uint64)  # sorted; and unlike NaN, its bits equal themselves
        distinct = 1 + int((bits[1:] != bits[:-1]).any(axis=1).sum())
    behind = {
        name: len(peoples_values(rows, manifest, spec.mean_of)) if spec.mean_of else rows.n_people
        for name, spec in manifest.covariates.items()
    }
    smaller = min(map(rows.people_in, rows.arms))
    return rules.Census(
        len(rows.table), rows.n_people, rows.ids is not None, smaller, distinct, behind
    )


def _is_discrete(column: Array, spec: Feature) -> bool:
    """Say if it has levels or is binary. Two values alone may be two people's measurements."""
    seen = column[~np.isnan(column)]
    codings = [(0, 1), (1, 2), spec.range or (0, 1)]
    return bool(spec.levels) or any(np.isin(seen, coding).all() for coding in codings)
