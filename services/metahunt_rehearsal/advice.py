"""What to change in an analysis, from what its rehearsal found."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from metahunt.method.intervals.quantiles import scores_needed
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.support.text import DOUBT, counted, quoted
from metahunt_rehearsal.comparison.pooled import Pool
from metahunt_rehearsal.federation.site_labels import some_sites
from metahunt_rehearsal.simpler_analyses import Trial
from metahunt_rehearsal.turnout import DECLINES, TAKES_PART, Site, Support
from metahunt_site.disclosure.policy import Policy

_MOST_TRIALS = 3


def suggestions(
    manifest: Manifest,
    sites: Sequence[Site],
    support: Sequence[Support],
    trials: Sequence[Trial],
    pool: Pool,
    policy: Policy,
) -> list[str]:
    """`policy` is the sites' own, before the analysis tightens it."""
    taking_part = sum(site.status == TAKES_PART for site in sites)
    return [
        *_on_listed(manifest, sites),
        *_on_levels(manifest, support, min(FEWEST_SUBMISSIONS, taking_part)),
        *_on_trials(trials[:_MOST_TRIALS], sites, policy),
        *_on_sizes(manifest, sites, policy),
        *_on_ranges(manifest, pool),
    ]


def could_take_part(site: Site, policy: Policy) -> bool:
    """Say if a site declines, though it has rows enough for some other analysis."""
    return site.status == DECLINES and site.rows >= policy.min_people


def doubts_at(sites: Sequence[Site], rows: Sequence[Rows]) -> list[str]:
    """Say each of the agents' doubts once, with the first site's own counts and lines."""
    alike: dict[str, list[tuple[Site, str]]] = {}
    for site, own in zip(sites, rows, strict=True):
        for note in (note for note in own.notes if note.startswith(DOUBT)):
            kind = re.sub(r"\(.*?\)|[\d,]+( cells? (is|are)| rows?| person| people)?", "", note)
            alike.setdefault(kind, []).append((site, note.removeprefix(DOUBT)))
    return [
        f"Check the data of {some_sites([site.label for site, _ in found])}. Their reviews would "
        f"open with a note, as on sites/{found[0][0].name}/{found[0][1]}"
        for found in alike.values()
    ]


def _on_listed(manifest: Manifest, sites: Sequence[Site]) -> Iterator[str]:
    if unknown := sorted(set(manifest.sites or ()) - {site.name for site in sites}):
        yield f"The analysis's `sites` lists {quoted(unknown)}, which the table lacks. Check it."


def _on_levels(manifest: Manifest, support: Sequence[Support], fewest: int) -> Iterator[str]:
    for own in (own for own in support if own.sites < fewest):
        few = f"Only {counted(own.sites, 'site')}" if own.sites else "No site"
        count = (
            f"{counted(own.people, 'person', 'people')} in all, and at most {own.most:,} at a site"
        )
        if own.column == manifest.outcome.time:
            yield (
                f"{few} can give a risk by the time {own.level} (followed that long: {count}). "
                "Ask for earlier times."
            )
        elif own.column == manifest.arm_column:
            yield (
                f'{few} can support the arm "{own.level}" ({count}). Leave it out with `include`, '
                "or have the sites count it as another arm, with `levels` in site.toml."
            )
        elif not own.people:
            yield f'Nobody has "{own.column}" = "{own.level}". Take it out of the `levels`.'
        else:
            yield (
                f'{few} can support "{own.column}" = "{own.level}" ({count}). Merge it into a '
                "neighbouring level, which sites do with `levels` in site.toml, or leave these "
                "people out with `include`."
            )


def _on_trials(trials: Sequence[Trial], sites: Sequence[Site], policy: Policy) -> Iterator[str]:
    declining = sum(could_take_part(site, policy) for site in sites)
    for trial in trials:
        among = f" of the {trial.tried} that were tried" * (trial.tried < declining)
        gained = counted(len(trial.gained), "more site")
        yield f"Without {trial.change}, {gained}{among} would take part."
    if not trials:
        remedies = {
            site.rule: site.remedy
            for site in sites
            if could_take_part(site, policy) and site.people >= policy.min_people
        }
        for rule, remedy in remedies.items():
            if remedy.startswith("Ask the analyst"):
                yield f'Sites that need {rule} will say: "{remedy}"'


def _on_sizes(manifest: Manifest, sites: Sequence[Site], policy: Policy) -> Iterator[str]:
    thinned = sum(could_take_part(s, policy) and s.people < policy.min_people for s in sites)
    if thinned:
        remedy = "Check their missing outcomes, and whether their ids repeat."
        if manifest.include:
            remedy = f"Widen the criteria on {quoted(manifest.include)}, if the question allows."
        yield (
            f"{counted(thinned, 'site has', 'sites have')} {policy.min_people} rows or more, but "
            f"fewer people whom the analysis can use. {remedy}"
        )
    if small := sum(site.status == DECLINES and site.rows < policy.min_people for site in sites):
        yield (
            f"{counted(small, 'site has', 'sites have')} fewer than {policy.min_people} rows, "
            "which no change to the analysis can mend. Sites that may share rows with each other "
            "can take part as one. The others can still be given a model."
        )
    if FEWEST_SUBMISSIONS <= sum(s.status == TAKES_PART for s in sites) < scores_needed(0.05):
        yield (
            "A 95% interval for what a new site's own study would find needs "
            f"{scores_needed(0.05)} sites. Invite more, or settle for a lower level."
        )


def _on_ranges(manifest: Manifest, pool: Pool) -> Iterator[str]:
    for column, (name, spec) in zip(pool.traits.T, manifest.features.items(), strict=False):
        seen, (low, high) = column[~np.isnan(column)], spec.range or (0, 0)
        if manifest.grid.drawn and len(seen) and np.ptp(seen) < (high - low) / 2:
            yield (
                f'Most of the range of "{name}", {low:g} to {high:g}, holds nobody. Sites then '
                "fit a stiffer curve in it, so narrow the `range`."
            )
    for column, name in zip(pool.covariates.T, manifest.target_covariates, strict=True):
        if len(column) and not np.ptp(column):
            yield f'The covariate "{name}" is the same at every site. Take it out.'
