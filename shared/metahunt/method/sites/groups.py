"""Means over groups of people, at a fit with stand-ins."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from metahunt.arrays import Array, Mask
from metahunt.method.functionals import Group, Measure, left_out, no_support
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.shrinkage import precision_of
from metahunt.method.standins.bend import Bent, Means
from metahunt.method.standins.layout import People
from metahunt.method.standins.margins import Margin

_DRAWN = 1024


def measure_groups(
    sites: Sites,
    functional: object,
    groups: dict[str, Group],
    support: Mask,
    name_points: Callable[[Mask], str],
) -> Measure:
    """`groups` has each side, by what messages call it. Levels beyond `support` are left out."""
    assert sites.stand_ins is not None
    sides, kept, warnings = np.zeros((len(groups), len(support))), [], []
    for side, (what, group) in zip(sides, groups.items(), strict=True):
        part = sites.places[group.stratum]
        people, share, lost = supported(sites, group.stratum, group.people, support)
        if share == 1:
            raise no_support(what, name_points(lost), sites.strata)
        warnings += group.warnings
        if share:
            warnings.append(left_out(what * group.is_part, name_points(lost), share))
        kept.append((group.stratum, [people]))
        side[part] = sites.stand_ins.averaging(people, support[part])
    covered, warnings = partial(coverage, sites, kept), list(dict.fromkeys(warnings))
    if sites.stand_ins.link == "identity" or not any(own.is_bent for own in groups.values()):
        return Measure(functional, support, sides, warnings, covered)
    bent = bent_means(sites, kept, support)
    sides = bent.matrix(len(support)).T
    offsets = bent.anchors - sides @ pooled_function(sites)
    return Measure(functional, support, sides, warnings, covered, offsets, bent)


def supported(
    sites: Sites, stratum: int, people: People, support: Mask
) -> tuple[People, float, Mask]:
    """Return the people at levels with values, the others' share, and the points of those."""
    assert sites.stand_ins is not None
    part, lost = sites.places[stratum], np.zeros(len(support), bool)
    kept, share = list(people), 1.0 * support[part].any()
    lost[part] = not share
    levels = zip(
        sites.stand_ins.known_levels(support[part]), sites.stand_ins.at_levels, strict=True
    )
    for feature, (known, at_levels) in enumerate(levels):
        if len(known) and (lacking := ~known & (people[feature].shares > 0)).any():
            shares = people[feature].shares * known
            share *= shares.sum()
            kept[feature] = Margin(people[feature].values, shares / (shares.sum() or 1))
            lost[part] |= at_levels @ lacking > 0
    return kept, 1 - share, lost


def coverage(
    sites: Sites, groups: Sequence[tuple[int, Sequence[People]]], has_value: Mask
) -> Array:
    """Return (sites, groups), for some groups in each of some strata."""
    assert sites.stand_ins is not None
    shares = []
    for stratum, people in groups:
        drawn = has_value[:, sites.places[stratum]] & (sites.stand_ins.weights > 0)
        shares.append(sites.stand_ins.covered(drawn, people))
    return np.hstack(shares)


def bent_means(sites: Sites, groups: Sequence[tuple[int, Sequence[People]]], support: Mask) -> Bent:
    assert sites.stand_ins is not None
    parts, count, pooled = [], 0, pooled_function(sites)
    for stratum, each in groups:
        people = np.array([sites.stand_ins.columns_of(own, _DRAWN) for own in each])
        parts.append(
            Means(sites.bend(stratum, support), count + np.arange(len(each)), people, pooled)
        )
        count += len(each)
    return Bent(sites.stand_ins.link, parts, count)


def pooled_function(sites: Sites) -> Array:
    """Weigh the sites as a summary would, so that its estimate lies where a tangent touches."""
    weights = np.ones(len(sites.functions))
    if sites.variances.all():
        weights = precision_of(sites.functions, sites.variances[1], sites.norm)
    return np.asarray(weights @ sites.functions / weights.sum())
