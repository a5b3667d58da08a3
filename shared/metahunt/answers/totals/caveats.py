"""What an answer from totals must say besides its number."""

from metahunt.answers.totals.closed import merged_levels
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import TotalsFound
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt.totals import estimates
from metahunt.totals.estimates import Average, Group
from metahunt.totals.opened import Totals

_FEW_EVENTS, _MANY = 10, 0.05
SMALL_SITES = Notice(
    "small_sites_weigh",
    "The arms were not randomised, and much of the weight comes from sites with fewer than 30 "
    "people. Such a site cannot adjust well for its own confounders, so a comparison may be off by "
    "up to a standard error.",
)
UNSTRATIFIED = Notice(
    "hazards_unstratified",
    "A hazard ratio from totals is not stratified by site. Where the sites' own risks differ much, "
    "it lies nearer 1 than one that is.",
)
_CLUSTERED = Notice(
    "clustered",
    "Most people are at sites with one arm, so the arms' figures also hold those sites' "
    "differences. Their intervals are too narrow, and must not be compared.",
)


def of_the_opening(found: TotalsFound, left: int) -> list[Notice]:
    said = [_CLUSTERED] * found.is_clustered
    if left:
        text = (
            f"Since the totals were locked, {counted(left, 'site has', 'sites have')} "
            "withdrawn or been revoked. The totals stand, since taking a site out would show "
            "it."
        )
        said.append(Notice("totals_stand", text))
    if found.left_out:
        text = (
            f"The trustee left out {counted(found.left_out, 'site')} that had "
            "contributed, to protect them or for a fault."
        )
        said.append(Notice("sites_left_out", text))
    if found.weightless > _MANY * (found.people or 0):
        text = (
            f"{counted(found.weightless, 'person is', 'people are')} at sites that lack "
            "an arm. Arms are compared within sites, so they have no weight in any estimate."
        )
        said.append(Notice("people_without_weight", text))
    if found.override:
        text = f"The trustee overrode a rule on differences: {found.override}"
        said.append(Notice("rule_overridden", text))
    return said


def of_merged_levels(question: Manifest, totals: Totals, groups: list[Group]) -> list[Notice]:
    """Warn of a level that others count with."""
    choice = totals.choice
    sharing = {
        trait
        for group in groups
        for trait, level in choice.commonest.items()
        if level in group.levels.get(trait, [group.at.get(trait)])
    }
    return [own for n in sorted(sharing) for own in merged_levels(question, choice, n)]


def of_coarse_numbers(question: Manifest, totals: Totals, groups: list[Group]) -> list[Notice]:
    names, numbers = list(question.in_totals.traits), totals.choice.cuts
    named = sorted({n for group in groups for n in (*group.ranges, *group.at) if n in numbers})
    text = (
        'The totals know "{}" only coarsely, since most people lie in one part of its range. '
        "So "
        "an answer by it rests on a guess of its shape. Bands, or a closer range, would do "
        "better."
    )
    coarse = (names[trait] for trait in named if estimates.is_coarse(totals, trait))
    return [Notice("number_known_coarsely", text.format(name)) for name in coarse]


def of_few_events(totals: Totals, groups: list[Group], sides: list[Average]) -> list[Notice]:
    kind, counts = totals.layout.kind, []
    for group, side in zip(groups, sides, strict=True):
        people = estimates.people_in(totals, group)
        if kind == "rate":
            exposure = totals.weights[group.arm] @ estimates.members_of(totals, group)
            counts.append(side.value * exposure)
        elif kind == "risk_by_time" and group.time is None:
            counts.append(totals.events[group.arm] * people / totals.people[group.arm])
        elif kind != "mean":
            followed = totals.events[group.arm]  # fewer than the risk, if many were censored
            counts.append(min(people * side.value, people * (1 - side.value), followed))
    if not counts or min(counts) >= _FEW_EVENTS:
        return []
    text = (
        f"An answer rests on fewer than {_FEW_EVENTS} people with the event, or without it, in "
        "some arm or group. Its interval is rough."
    )
    return [Notice("few_events_in_total", text)]


def over_whom(totals: Totals, groups: list[Group]) -> str:
    whom = "all the people together"
    if any(group.at for group in groups):
        whom = "everyone, as if they had these features"
    elif any(group.defining for group in groups):
        whom = "the people who are in the subgroup, with their own mix of the other features"
    weighted = ", weighted towards those who could have been in any arm at their site"
    return whom + weighted * totals.layout.is_weighted
