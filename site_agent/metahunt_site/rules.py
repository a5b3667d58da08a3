"""The rules that decide whether there are enough people for a release at all."""

import numpy as np

from metahunt.arrays import Array
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.question import Feature
from metahunt.text import counted
from metahunt_site.policy import SMALLEST_GROUP, Policy, Verdict, judge, unchecked
from metahunt_site.rows import Rows

WAIT_FOR_MORE = "Try again when there are more."
NO_ROWS = "no rows were given"


def grid_verdict(manifest: Manifest, policy: Policy) -> Verdict:
    return judge(
        len(manifest.grid) <= policy.max_grid_points,
        f"a grid of at most {counted(policy.max_grid_points, 'point')}",
        f"it has {len(manifest.grid):,}",
        "Ask the analyst for a smaller grid.",
    )


def people_verdicts(rows: Rows | None, manifest: Manifest, policy: Policy) -> list[Verdict]:
    in_all, in_arm = at_least(policy.min_people), f"{at_least(policy.min_arm)} in each arm"
    if rows is None:
        return [
            unchecked(rule, NO_ROWS) for rule in [in_all, in_arm][: 1 + bool(manifest.treatment)]
        ]
    found = counted(len(rows.table), "usable row")
    if rows.ids is not None:
        found = f"{counted(rows.n_people, 'id')} in {found}"
    enough = rows.n_people >= policy.min_people
    verdicts = [judge(enough, in_all, f"the data have {found}", WAIT_FOR_MORE)]
    if manifest.treatment:
        smaller = min(rows.people_in(rows.treated == arm) for arm in (0, 1))
        finding = f"the smaller has {smaller:,}"
        verdicts.append(judge(smaller >= policy.min_arm, in_arm, finding, WAIT_FOR_MORE))
    if rows.ids is None and not all(map(_is_discrete, rows.table.T, rows.columns.values())):
        verdicts.append(_distinct_rows(rows, min(SMALLEST_GROUP, policy.min_people)))
    return verdicts


def parameters_verdict(parameters: int, rows: Rows, policy: Policy) -> Verdict:
    return judge(
        parameters <= most_parameters(rows, policy),
        parameters_rule(policy),
        f"the model has {counted(parameters, 'parameter')} for {people(rows.n_people)}",
        "Ask the analyst for fewer features."
        if policy.epsilon
        else "Use the learner auto, which shrinks to fit, or ask the analyst for fewer features.",
    )


def most_parameters(rows: Rows, policy: Policy) -> int:
    return rows.n_people // policy.people_per_parameter


def parameters_rule(policy: Policy) -> str:
    return f"{people(policy.people_per_parameter)} for each parameter"


def leaf_rule(policy: Policy) -> str:
    return f"{at_least(policy.min_leaf)} in each leaf"


def level_rule(policy: Policy) -> str:
    return f"{at_least(policy.min_level)} in each level"


def at_least(number: int) -> str:
    return f"at least {people(number)}"


def people(number: int) -> str:
    return counted(number, "person", "people")


def _is_discrete(column: Array, spec: Feature) -> bool:
    """Say if it has levels or is binary. Two values alone may be two people's measurements."""
    seen = column[~np.isnan(column)]
    codings = [(0, 1), (1, 2), spec.range or (0, 1)]
    return bool(spec.levels) or any(np.isin(seen, coding).all() for coding in codings)


def _distinct_rows(rows: Rows, fewest: int) -> Verdict:
    bits = rows.table.view(np.uint64)  # sorted; and unlike NaN, its bits equal themselves
    distinct = 1 + int((bits[1:] != bits[:-1]).any(axis=1).sum())
    return judge(
        distinct >= fewest,
        f"at least {fewest} distinct rows, where no id counts the people",
        f"the data have {distinct:,}",
        "If the rows are different people, name their id column with --id or `id` in site.toml.",
    )
