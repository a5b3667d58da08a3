"""Means over groups of people, at a fit with stand-ins."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from metahunt.method.functionals import Group, Measure, left_out, no_support
from metahunt.method.measuring.bending import bend_of
from metahunt.method.measuring.curvature import parabolas_of
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.bend import DRAWN
from metahunt.method.standins.bent import Bent, Means
from metahunt.method.standins.layout import People
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Notice

NOTABLY_FLAT = 0.15
_ROUNDED = " Sites round their counts, so a rare level's share may be larger."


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
        part, lost = sites.places[group.stratum], np.zeros(len(support), bool)
        people, share, lost[part] = sites.stand_ins.supported(group.people, support[part])
        if share == 1:
            raise no_support(what, name_points(lost), sites.strata)
        is_part = any(own.is_set for own in people)
        warnings += group.warnings + _flatness_warnings(sites, group.stratum) * is_part
        if share:
            notice = left_out(what * is_part, name_points(lost), share)
            warnings.append(notice.reworded(notice + _ROUNDED))
        kept.append(replace(group, people=people))
    is_bent = sites.stand_ins.link != "identity" and any(own.is_bent for own in kept)
    sides, offsets, bent, leeway = _read(sites, kept, support, is_bent)
    guesses = {  # the same range on both sides is one guess
        (feature, own.mean)
        for group in kept
        for feature, own in enumerate(group.people)
        if own.is_set and own.doubt
    }
    for feature, mean in sorted(guesses):
        moved = _read(sites, [_shifted(own, feature, mean) for own in kept], support, is_bent)
        leeway = np.vstack([leeway, (moved[0] - sides) @ sites.pooled + moved[1] - offsets])
    covered = partial(coverage, sites, [(own.stratum, [own.people]) for own in kept])
    said_once = list(dict.fromkeys(warnings))
    return Measure(functional, support, sides, said_once, covered, offsets, bent, leeway)


def _flatness_warnings(sites: Sites, stratum: int) -> list[Notice]:
    if sites.shapeless is None or sites.shapeless[stratum] < NOTABLY_FLAT:
        return []
    text = (
        f"Sites with few events gave the same value for everyone, and they make up "
        f"{sites.shapeless[stratum]:.0%} of this answer. So it lies too near the overall one, "
        "which its interval does not allow for."
    )
    return [Notice("flat_releases_in_answer", text)]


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
        part, weights = sites.places[group.stratum], sites.stand_ins.weights
        spread = float(np.sqrt(np.cov(sites.pooled[part], aweights=weights, ddof=0)))
        curves = parabolas_of(sites, group.stratum, support)
        causes = curves.leeway(sites.pooled[curves.places], spread)
        leeway.append(causes @ sites.stand_ins.means(group.people))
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
    side[part], curves = own.averaging(people, support[part]), parabolas_of(sites, stratum, support)
    side[curves.places] += own.means(people) @ curves.restoring
    return side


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
        people = sites.stand_ins.blocks_of(each, DRAWN)
        outputs = count + np.arange(len(each))
        parts.append(Means(bend_of(sites, stratum, support), outputs, people, pooled))
        count += len(each)
    return Bent(sites.stand_ins.link, parts, count)
