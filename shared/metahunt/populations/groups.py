"""Subgroups and single people, by their features' names, at a fit with stand-ins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.method.basis import BEYOND_THE_GRID
from metahunt.method.functionals import Contrast, Functional, Group, SubgroupMean, ValueAt
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.layout import StandIns, Trait
from metahunt.method.standins.margins import Margin, margin_of
from metahunt.populations.named_points import Points, as_number, level_among, resolve, stratum_among
from metahunt.populations.stand_ins import moved
from metahunt.protocol.analysis.population import People
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.protocol.scalars import Between
from metahunt.support.notices import Notice
from metahunt.support.text import label_key

_TAIL = 0.001  # beyond which hardly anyone lies
_FAR = 0.5  # standard deviations, from which a straight function no longer serves a risk


def resolve_for(
    sites: Sites,
    functional: NamedFunctional,
    points: Points,
    target_weights: Any = None,
    population: People | None = None,
) -> Functional:
    """Return what the method measures. `points` are the published ones, as are any weights."""
    strata = None if sites.strata is None else sites.strata[: sites.n_published]
    is_point = getattr(functional, "at", None) is not None
    if (own := sites.stand_ins) is None or functional is None:
        return resolve(functional, points, strata)
    if target_weights is not None and not is_point:
        return resolve(functional, points, strata, len(sites.support))
    people = moved(own.traits, own.people, population)

    def group(conditions: Mapping[str, Any]) -> Group:
        stratum, rest = stratum_among(conditions, points, strata, [t.name for t in own.traits])
        return _group(own, stratum, people, rest)

    if not isinstance(functional, GridFunctional):
        return SubgroupMean(group({}))
    if functional.at is not None:
        on_the_grid = resolve(functional, points, strata)
        is_straight = own.link == "identity" and sites.errors is None  # no curvature to restore
        is_released = is_straight and isinstance(on_the_grid, ValueAt)
        return on_the_grid if is_released else SubgroupMean(group(functional.at))
    members = group(functional.subgroup or {})
    if functional.versus:
        return Contrast(members, group(functional.versus), functional.scale)
    return SubgroupMean(members)


def _group(
    stand_ins: StandIns, stratum: int, people: Sequence[Margin], conditions: Mapping[str, Any]
) -> Group:
    """Set the features for everyone, so that any two groups have one mix of the others."""
    given = {label_key(name): condition for name, condition in conditions.items()}
    margins, warnings, is_bent = [], [], len(given) > 1
    for trait, margin, usual in zip(stand_ins.traits, people, stand_ins.people, strict=True):
        if margin is not usual and not trait.levels:
            is_bent |= abs(margin.mean - usual.mean) > _FAR * usual.sd
        if (key := label_key(trait.name)) in given:
            margin = replace(_narrowed(trait, margin, given[key]), is_set=True)
            is_bent |= not trait.levels
        if margin is not usual and not trait.levels:
            warnings += _extrapolation(trait.name, margin, usual)
        margins.append(margin)
    return Group(stratum, margins, is_bent, warnings)


def _narrowed(trait: Trait, margin: Margin, condition: Any) -> Margin:
    name, values = trait.name, condition if isinstance(condition, list) else [condition]
    if isinstance(condition, Between) and trait.levels:
        raise InputError(f'"{name}" has levels, so it takes no range. Name its levels.')
    if trait.levels and values:
        chosen = [trait.levels.index(level_among(name, trait.levels, own)) for own in values]
        return margin_of(margin.values, np.isin(margin.values, chosen) * (margin.shares + 1e-12))
    low, high = min(trait.ends[0], margin.values[0]), max(trait.ends[1], margin.values[-1])
    if isinstance(condition, Between):
        inside = condition.holds(margin.values)
        if margin.shares @ inside > 0:
            found = margin_of(margin.values[inside], margin.shares[inside])
            return replace(found, doubt=margin.doubt * (1 - margin.shares @ inside))
        values = [end for end in (condition.min, condition.max) if end is not None]
        values = [end for end in values if condition.holds(end) and low <= end <= high]
    numbers = np.array([as_number(name, own) for own in values])
    reach = BEYOND_THE_GRID * (high - low)
    if not (len(numbers) and ((low - reach <= numbers) & (numbers <= high + reach)).all()):
        raise InputError(
            f'Nobody meets the conditions on "{name}". Take them from {low:g} to {high:g}.'
        )
    return margin_of(numbers, np.interp(numbers, margin.values, margin.shares) + 1e-12)


def _extrapolation(name: str, margin: Margin, usual: Margin) -> list[Notice]:
    low, high = usual.values[usual.places(np.array([_TAIL, 1 - _TAIL]))]
    slack = 0.25 * usual.sd
    if margin.shares @ ((margin.values < low - slack) | (high + slack < margin.values)) < 0.5:
        return []
    text = (
        f'Nearly all of the fit\'s people have "{name}" between {low:.3g} and {high:.3g}. This '
        "answer is for people beyond that, so it carries a line on, and may be far more wrong "
        "than its interval says."
    )
    return [Notice("people_outside_range", text)]
