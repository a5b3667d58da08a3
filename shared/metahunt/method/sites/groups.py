"""Means over groups of people, at a fit with stand-ins."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from metahunt.arrays import Array, Mask
from metahunt.method.functionals import Group, Measure, left_out, no_support
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.curvature import bend_of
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
    kept, warnings = [], []
    for what, group in groups.items():
        people, share, lost = supported(sites, group.stratum, group.people, support)
        if share == 1:
            raise no_support(what, name_points(lost), sites.strata)
        warnings += group.warnings
        if share:
            warnings.append(left_out(what * bool(group.narrowed), name_points(lost), share))
        kept.append(replace(group, people=people))
    is_bent = sites.stand_ins.link != "identity" and any(own.is_bent for own in kept)
    sides, offsets, bent, leeway = _read(sites, kept, support, is_bent)
    guesses = {  # the same range on both sides is one guess
        (feature, group.people[feature].mean)
        for group in kept
        for feature in group.narrowed
        if group.people[feature].doubt
    }
    for feature, mean in sorted(guesses):
        moved = _read(sites, [_shifted(own, feature, mean) for own in kept], support, is_bent)
        leeway = np.vstack([leeway, (moved[0] - sides) @ sites.pooled + moved[1] - offsets])
    covered = partial(coverage, sites, [(own.stratum, [own.people]) for own in kept])
    said_once = list(dict.fromkeys(warnings))
    return Measure(functional, support, sides, said_once, covered, offsets, bent, leeway)


def _read(
    sites: Sites, groups: list[Group], support: Mask, is_bent: bool
) -> tuple[Array, Array, Bent | None, Array]:
    """Return the groups' sides and offsets, any bend that those touch, and their leeway."""
    assert sites.stand_ins is not None
    if is_bent:
        bent = bent_means(sites, [(own.stratum, [own.people]) for own in groups], support)
        sides = bent.matrix(len(support)).T
        return sides, bent.anchors - sides @ sites.pooled, bent, bent.leeway
    leeway = []
    for group in groups:
        bend = bend_of(sites, group.stratum, support)
        leeway.append(bend.leeway(sites.pooled[bend.places]) @ sites.stand_ins.means(group.people))
    sides = np.array([side_of(sites, own.stratum, own.people, support) for own in groups])
    return sides, np.zeros(len(groups)), None, np.transpose(leeway)


def _shifted(group: Group, feature: int, mean: float) -> Group:
    people, own = list(group.people), group.people[feature]
    people[feature] = replace(own, values=own.values + own.doubt * (own.mean == mean))
    return replace(group, people=people)


def side_of(sites: Sites, stratum: int, people: People, support: Mask) -> Array:
    """Return the weights on the fit's points that give a straight function's mean for people."""
    own, side, part = sites.stand_ins, np.zeros(len(support)), sites.places[stratum]
    assert own is not None
    side[part], bend = own.averaging(people, support[part]), bend_of(sites, stratum, support)
    side[bend.places] += own.means(people) @ bend.parabolas.restoring
    return side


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
    parts, count, pooled = [], 0, sites.pooled
    for stratum, each in groups:
        people = np.array([sites.stand_ins.columns_of(own, _DRAWN) for own in each])
        parts.append(
            Means(bend_of(sites, stratum, support), count + np.arange(len(each)), people, pooled)
        )
        count += len(each)
    return Bent(sites.stand_ins.link, parts, count)
