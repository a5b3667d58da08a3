"""Which sites and people take part, and how many sites stand behind each level, arm and time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.report.parts.extra_sections import Section, Table
from metahunt.support.arrays import Mask
from metahunt.support.text import counted
from metahunt_rehearsal.federation.agents import Answered, Member
from metahunt_site.disclosure.policy import Policy
from metahunt_site.trustee import Opened


@dataclass(frozen=True)
class Site:
    """`rows` are its rows in the table, and `people` those whom the analysis can use.

    A site that declines has the `rule` of its policy that it fails, and the `finding` under it.
    """

    label: str
    name: str
    rows: int
    people: int
    status: str
    rule: str = ""
    finding: str = ""
    remedy: str = ""


@dataclass(frozen=True)
class Support:
    """One level of a feature, one arm or one time. `most` is the largest number at one site."""

    column: str
    level: str
    people: int
    most: int
    sites: int


TAKES_PART, DECLINES, NOT_ASKED = "takes part", "declines", "not asked"
CONTRIBUTES = "contributes"  # to the totals, with no release
_MOST_LABELS = 8


def site_of(label: str, member: Member, n_rows: int, rows: Rows, answered: Answered) -> Site:
    counts = label, member.name, n_rows, rows.n_people
    contributes = member.name in answered.contributed
    if declined := answered.declined.get(member.name):
        why = declined.verdict.rule, declined.verdict.finding, declined.verdict.remedy
        return Site(*counts, CONTRIBUTES if contributes else DECLINES, *why)
    if member.name in answered.releases:
        return Site(*counts, TAKES_PART)
    return Site(*counts, CONTRIBUTES if contributes else NOT_ASKED)


def support_of(
    answered: Answered, members: Sequence[Member], rows: Sequence[Rows], policy: Policy
) -> list[Support]:
    """A release without gaps has a value everywhere, so the site's people are counted too."""
    manifest, found = answered.manifest, list[Support]()
    if not manifest.has_releases:
        return found
    releases = [answered.releases.get(member.name) for member in members]
    groups = zip(*(_groups(manifest, own) for own in rows), strict=True)
    for by_site in groups:
        column, level, _ = by_site[0]
        on_grid = manifest.grid.points.get(column)
        here = np.array(on_grid) == level if on_grid else np.ones(len(manifest.grid), bool)
        counts = [own.people_in(group[2]) for own, group in zip(rows, by_site, strict=True)]
        fewest = policy.min_level if column in manifest.features else 0
        sites = sum(
            bool(release and count >= fewest and not np.isnan(release.values[here]).all())
            for release, count in zip(releases, counts, strict=True)
        )
        shown = level if isinstance(level, str) else f"{level:g}"
        found.append(Support(column, shown, sum(counts), max(counts), sites))
    return found


def on_turnout(
    sites: Sequence[Site], support: Sequence[Support], totals: Opened | None = None
) -> Section:
    taking_part = [site for site in sites if site.status == TAKES_PART]
    people, everyone = (sum(site.people for site in own) for own in (taking_part, sites))
    paragraphs = [
        f"{len(taking_part):,} of {counted(len(sites), 'site')} would "
        f"{'release' if totals else 'take part'}, with {people:,} of the "
        f"{counted(everyone, 'person', 'people')} that the analysis can use"
        + f" ({people / max(everyone, 1):.0%})." * (people < everyone)
        + "." * (people == everyone)
    ]
    if totals:
        in_totals = (
            f"{len(totals.sites):,} of {counted(len(sites), 'site')} would count in the totals, "
            f"with {counted(totals.people, 'person', 'people')}."
        )
        left_out = Counter(totals.left_out.values()).items()
        reasons = (f"The trustee would leave out {count:,}. {why}" for why, count in left_out)
        paragraphs = [in_totals, *reasons, *paragraphs * bool(taking_part)]
    if unasked := sum(site.status == NOT_ASKED for site in sites):
        paragraphs.append(f"The analysis's list of `sites` leaves out {unasked:,}.")
    by_rule: dict[str, list[Site]] = {}
    for site in (site for site in sites if site.status == DECLINES):
        by_rule.setdefault(site.rule, []).append(site)
    declining = [
        [rule, f"{len(own):,}", f"{sum(site.people for site in own):,}", _labels(own)]
        for rule, own in sorted(by_rule.items(), key=lambda item: -len(item[1]))
    ]
    thin = [
        [f"{own.column} = {own.level}", f"{own.sites:,}", f"{own.people:,}", f"{own.most:,}"]
        for own in sorted(support, key=lambda own: own.sites)
        if taking_part
        and own.sites < max(len(taking_part) / 2, min(FEWEST_SUBMISSIONS, len(taking_part)))
    ]
    tables = [
        Table(
            "Sites that would decline",
            ["Their policy needs", "Sites", "People", "Which"],
            declining,
        ),
        Table(
            "Levels that few sites" + ("' releases" if totals else "") + " can support",
            ["Level", "Sites with a value", "People", "Most at one site"],
            thin,
        ),
    ]
    return Section("Who would take part", paragraphs, [table for table in tables if table.rows])


def _labels(sites: Sequence[Site]) -> str:
    more = len(sites) - _MOST_LABELS
    return ", ".join(site.label for site in sites[:_MOST_LABELS]) + f" and {more:,} more" * (
        more > 0
    )


def _groups(manifest: Manifest, rows: Rows) -> Iterator[tuple[str, str | float, Mask]]:
    for column, (name, spec) in zip(rows.features.T, manifest.features.items(), strict=True):
        for place, level in enumerate(spec.levels or ()):
            if level in manifest.grid.points[name]:
                yield name, level, column == place
    if manifest.treatment and (name := manifest.arm_column or ""):
        for level, members in zip(manifest.treatment.levels, rows.arms, strict=True):
            yield name, level, members
    for time in manifest.outcome.times or ():
        yield manifest.outcome.time or "", time, rows.follow_up >= time
