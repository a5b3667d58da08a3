"""From a subgroup in the analysis's words to a group of the totals' people."""

import math
from collections.abc import Mapping
from typing import Any

from metahunt.answers.totals.closed import closed_levels
from metahunt.errors import InputError
from metahunt.populations.named_points import as_number
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.scalars import Between, as_list
from metahunt.support.text import label_key, quoted
from metahunt.totals.estimates import Group, people_in
from metahunt.totals.opened import Totals


def group_of(
    question: Manifest,
    totals: Totals,
    conditions: Mapping[str, Any],
    scale: str = "",
    *,
    is_set: bool = False,
) -> Group:
    """With `is_set`, everyone is given these values. Otherwise they pick some people."""
    strata, choice = Strata.of(question).on(scale), totals.choice
    (stratum, *others), within = strata.matching(conditions)
    if others:
        raise InputError(
            "This would average over arms or times, which means nothing. Give each subgroup one "
            f"value of {quoted(strata.names)}.",
            code="mixed_strata",
        )
    arm = strata.arms.index(stratum[strata.arm]) if strata.arm else 0
    time = stratum[strata.time] if strata.time else None
    if arm not in choice.arms or (time is not None and time not in choice.times):
        raise no_support("that arm" if arm not in choice.arms else "that time")
    levels, ranges, at = {}, {}, {}
    for given, condition in within.items():
        trait, name = _trait(question, given)
        if question.layout.levels[trait]:
            levels[trait] = _levels(question, totals, trait, name, condition)
        elif question.layout.numbers[trait].start not in choice.columns:
            raise no_support(f'"{name}"')
        elif is_set:
            at[trait] = _scaled(question, name, as_number(name, condition))
        elif isinstance(condition, Between):
            low = -math.inf if condition.min is None else condition.min
            high = math.inf if condition.max is None else condition.max
            ranges[trait] = _scaled(question, name, low), _scaled(question, name, high)
        elif trait in choice.lattices and len(values := as_list(condition)) == 1:
            ranges[trait] = (_scaled(question, name, as_number(name, values[0])),) * 2
        else:
            raise InputError(f'"{name}" is a number. Give a subgroup a range of it, or use `at`.')
    if not all(0 <= value <= 1 for value in at.values()):
        raise InputError("A number in `at` is outside its range. Give one within it.")
    if is_set:
        return Group(arm, time, at=at | {trait: own[0] for trait, own in levels.items()})
    group = Group(arm, time, levels, ranges)
    # The count is only an estimate, and an open level's own must pass.
    if people_in(totals, group) < question.minimums.min_level / 2:
        raise InputError(
            "The totals say nothing about this group, since hardly anyone in it was in that arm"
            f"{', or had a chance of the others' * totals.layout.is_weighted}. Ask about a larger "
            "group.",
            code="no_support",
        )
    return group


def no_support(what: str) -> InputError:
    return InputError(
        f"The totals say nothing about {what}, since it rests on too few people and was kept "
        "closed. Ask about a larger group.",
        code="no_support",
    )


def _trait(question: Manifest, given: str) -> tuple[int, str]:
    for trait, name in enumerate(traits := question.in_totals.traits):
        if label_key(name) == label_key(given):
            return trait, name
    raise InputError(
        f"{given[:80]!r} is no feature of the totals, which have {quoted(traits) or 'none'}."
    )


def _levels(question: Manifest, totals: Totals, trait: int, name: str, given: Any) -> list[int]:
    levels = question.in_totals.traits[name].levels or []
    keys, closed = list(map(label_key, levels)), closed_levels(question, totals.choice, trait)
    wanted = [label_key(str(own)) for own in as_list(given)]
    if not wanted or not set(wanted) <= set(keys):
        raise InputError(f'"{name}" is one of {quoted(levels)}. Give one of those.')
    places = list(map(keys.index, wanted))
    if lacking := [levels[place] for place in places if levels[place] in closed]:
        raise no_support(f'"{name}" at the level {quoted(lacking)}')
    return places


def _scaled(question: Manifest, name: str, value: float) -> float:
    low, high = question.in_totals.traits[name].range or (0, 1)
    return (value - low) / (high - low)
