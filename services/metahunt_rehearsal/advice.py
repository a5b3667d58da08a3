"""What to change in an analysis, from what its rehearsal found."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from metahunt.method.intervals.quantiles import scores_needed
from metahunt.method.measuring.estimates import fewest_of
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.policy import SMALLEST_GROUP
from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.support.notices import Doubt, Notice, doubts_among
from metahunt.support.text import counted, quoted
from metahunt_rehearsal.comparison.pooled import Pool
from metahunt_rehearsal.federation.agents import Answered
from metahunt_rehearsal.federation.site_labels import some_sites
from metahunt_rehearsal.simpler_analyses import Change
from metahunt_rehearsal.turnout import DECLINES, TAKES_PART, Site, Support
from metahunt_site.disclosure.policy import Policy

_MOST_CHANGES = 3


def suggestions(
    answered: Answered,
    sites: Sequence[Site],
    support: Sequence[Support],
    changes: Sequence[Change],
    pool: Pool,
    policy: Policy,
) -> list[Notice]:
    """`policy` is the sites' own, before the analysis tightens it."""
    manifest, taking_part = answered.manifest, len(answered.releases)
    return [
        *_on_listed(manifest, sites),
        # Totals answer for a level that the releases lose.
        *_on_levels(manifest, support, 0 if manifest.totals else fewest_of(taking_part)),
        *_on_changes(changes[:_MOST_CHANGES], answered, sites, policy),
        *_on_sizes(manifest, sites, policy),
        *_on_ranges(manifest, pool),
    ]


def could_take_part(site: Site, policy: Policy) -> bool:
    """Say if a site declines, though it has rows enough for some other analysis."""
    return site.status == DECLINES and site.rows >= policy.min_people


def doubts_at(sites: Sequence[Site], rows: Sequence[Rows]) -> list[Notice]:
    """Say each doubt about the same columns once, with the first site's own counts and lines."""
    alike: dict[tuple[str, ...], list[tuple[Site, Doubt]]] = {}
    for site, own in zip(sites, rows, strict=True):
        for doubt in doubts_among(own.notes):
            alike.setdefault((doubt.code, *re.findall('".*?"', doubt)), []).append((site, doubt))
    return [
        Notice(
            found[0][1].code,
            f"Check the data of {some_sites([site.label for site, _ in found])}. Their reviews "
            f"would open with a note like this one. sites/{found[0][0].name}/{found[0][1].finding}",
        )
        for found in alike.values()
    ]


def on_totals(
    manifest: Manifest, sites: Sequence[Site], support: Sequence[Support], fewest: int
) -> Iterator[Notice]:
    lost = [site for site in sites if site.status == DECLINES and site.people]
    thin = [own for own in support if own.sites < fewest and own.people >= SMALLEST_GROUP]
    thin = [own for own in thin if own.column in manifest.features]
    if manifest.totals or not (lost or thin) or (manifest.policy and manifest.policy.epsilon):
        return
    people = counted(sum(site.people for site in lost), "person", "people")
    gains = [f"the {people} at the {counted(len(lost), 'site')} that would decline"] * bool(lost)
    gains += [f'give an estimate for "{own.column}" = "{own.level}"' for own in thin[:2]]
    estimand = ', with the estimand "arms"' * (manifest.estimand == "cate")
    yield Notice(
        "totals_would_help",
        f"Totals could {'count ' * bool(lost)}{' and '.join(gains)}. Each site then also sends "
        "masked sums, which a trustee opens only for all sites together. To try them, add a "
        "[totals] table "
        f'with trustee = "office" to the analysis{estimand}.',
    )


def _on_listed(manifest: Manifest, sites: Sequence[Site]) -> Iterator[Notice]:
    if unknown := sorted(set(manifest.sites or ()) - {site.name for site in sites}):
        text = f"The analysis's `sites` lists {quoted(unknown)}, which the table lacks. Check it."
        yield Notice("listed_site_absent", text)


def _on_levels(manifest: Manifest, support: Sequence[Support], fewest: int) -> Iterator[Notice]:
    for own in (own for own in support if own.sites < fewest):
        few = f"Only {counted(own.sites, 'site')}" if own.sites else "No site"
        count = (
            f"{counted(own.people, 'person', 'people')} in all, and at most {own.most:,} at a site"
        )
        if own.column == manifest.outcome.time:
            yield Notice(
                "time_unsupported",
                f"{few} can give a risk by the time {own.level} (followed that long: {count}). "
                "Ask for earlier times.",
            )
        elif own.column == manifest.arm_column:
            yield Notice(
                "arm_unsupported",
                f'{few} can support the arm "{own.level}" ({count}). Leave it out with `include`, '
                "or have the sites count it as another arm, with `levels` in site.toml.",
            )
        elif not own.people:
            text = f'Nobody has "{own.column}" = "{own.level}". Take it out of the `levels`.'
            yield Notice("level_empty", text)
        else:
            yield Notice(
                "level_unsupported",
                f'{few} can support "{own.column}" = "{own.level}" ({count}). Merge it into a '
                "neighbouring level, which sites do with `levels` in site.toml, or leave these "
                "people out with `include`.",
            )


def _on_changes(
    changes: Sequence[Change], answered: Answered, sites: Sequence[Site], policy: Policy
) -> Iterator[Notice]:
    declining = [site for site in sites if could_take_part(site, policy)]
    for change in changes:
        gained = counted(change.gained, "more site")
        gained += f" of the {change.tried} that were tried" * (change.tried < len(declining))
        yield Notice("simpler_analysis", f"Without {change.without}, {gained} would take part.")
    large = (site for site in declining if site.people >= policy.min_people and not changes)
    for rule, own in {site.rule: answered.declined[site.name].verdict for site in large}.items():
        if own.mended_by == "analyst":
            yield Notice("sites_would_ask", f'Sites that need {rule} will say: "{own.remedy}"')


def _on_sizes(manifest: Manifest, sites: Sequence[Site], policy: Policy) -> Iterator[Notice]:
    thinned = sum(could_take_part(s, policy) and s.people < policy.min_people for s in sites)
    if thinned:
        remedy = "Check their missing outcomes, and whether their ids repeat."
        if manifest.include:
            remedy = f"Widen the criteria on {quoted(manifest.include)}, if the question allows."
        yield Notice(
            "few_usable_people",
            f"{counted(thinned, 'site has', 'sites have')} {policy.min_people} rows or more, but "
            f"fewer people whom the analysis can use. {remedy}",
        )
    small = sum(site.status == DECLINES and site.rows < policy.min_people for site in sites)
    if small and not manifest.totals:  # which count them, if they have anybody
        yield Notice(
            "small_sites",
            f"{counted(small, 'site has', 'sites have')} fewer than {policy.min_people} rows, "
            "too few for a release. Sites that may share rows with each other can take part as "
            "one. The others can still be given a model.",
        )
    if FEWEST_SUBMISSIONS <= sum(s.status == TAKES_PART for s in sites) < scores_needed(0.05):
        yield Notice(
            "few_sites_for_interval",
            "A 95% interval for what a new site's own study would find needs "
            f"{scores_needed(0.05)} sites. Invite more, or settle for a lower level.",
        )


def _on_ranges(manifest: Manifest, pool: Pool) -> Iterator[Notice]:
    for column, (name, spec) in zip(pool.traits.T, manifest.features.items(), strict=False):
        seen, (low, high) = column[~np.isnan(column)], spec.range or (0, 0)
        if manifest.grid.drawn and len(seen) and np.ptp(seen) < (high - low) / 2:
            yield Notice(
                "wide_range",
                f'Most of the range of "{name}", {low:g} to {high:g}, holds nobody. Sites then '
                "fit a stiffer curve in it, so narrow the `range`.",
            )
    for column, name in zip(pool.covariates.T, manifest.target_covariates, strict=True):
        if len(column) and not np.ptp(column):
            text = f'The covariate "{name}" is the same at every site. Take it out.'
            yield Notice("constant_covariate", text)
