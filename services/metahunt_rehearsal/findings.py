"""Running the federation, and gathering what there is to say of it."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from metahunt.answers.omissions import Omitted, attempt
from metahunt.client import Client
from metahunt.errors import FitError, MetaHuntWarning, PolicyError
from metahunt.method.measuring.estimates import fewest_of
from metahunt.people.reading import read_rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FEWEST_SUBMISSIONS, FEWEST_TO_SUMMARISE
from metahunt.support.notices import Notice, as_records
from metahunt.support.text import counted, relabelled
from metahunt_rehearsal.advice import could_take_part, doubts_at, on_totals, suggestions
from metahunt_rehearsal.comparison.left_out import Cost, cost_of, pool_of
from metahunt_rehearsal.comparison.overall import compare_overall, up_to_the_leading_time
from metahunt_rehearsal.comparison.shortfalls import Comparison
from metahunt_rehearsal.federation.agents import (
    Answered,
    Declined,
    enrol_trustee,
    processes_for,
    run_agents,
)
from metahunt_rehearsal.federation.coordinator import Hub
from metahunt_rehearsal.inputs import Inputs
from metahunt_rehearsal.progress import OnProgress, counting, single
from metahunt_rehearsal.simpler_analyses import try_changes
from metahunt_rehearsal.turnout import TAKES_PART, Site, Support, site_of, support_of
from metahunt_site.data.census import verdicts_before_fitting
from metahunt_site.trustee import Opened, open_totals


@dataclass(frozen=True)
class Findings:
    """Without a fit nothing is `compared`, and `failure` says why if one was tried."""

    sites: list[Site]
    levels: list[Support]
    suggestions: list[Notice]
    compared: Comparison
    failure: str | None = None
    totals: Opened | None = None

    @property
    def taking_part(self) -> list[Site]:
        return [site for site in self.sites if site.status == TAKES_PART]

    @property
    def why_no_fit(self) -> Notice | None:
        if self.failure:
            remedy = "Check the units in the table, and rehearse again."
            return Notice("fit_failed", f"{self.failure} {remedy}")
        if len(self.taking_part) >= FEWEST_TO_SUMMARISE or self.totals:
            return None
        return Notice(
            "too_few_take_part",
            f"{counted(len(self.taking_part), 'site')} would take part, and a fit needs "
            f"{FEWEST_TO_SUMMARISE}. Change the analysis as suggested, or find more sites.",
        )

    def as_json(self, warnings: list[Notice]) -> dict[str, Any]:
        people = sum(site.people for site in self.taking_part)
        parts = vars(self) | vars(self.compared)
        names: tuple[str, ...] = (
            "sites",
            "levels",
            "suggestions",
            "overall",
            "left_out",
            "failure",
            "omitted",
        )
        names += ("totals",) * bool(self.totals)
        return (
            {"taking_part": {"sites": len(self.taking_part), "people": people}}
            | {name: parts[name] for name in names}
            | {"warnings": warnings, "notices": as_records(warnings)}
        )


def find_out(hub: Hub, inputs: Inputs, jobs: int, tell: OnProgress) -> Findings:
    analysis, split, config, client = inputs.analysis, inputs.split, inputs.config, hub.client
    members, policy = split.write(hub.home.parent / "sites"), config.policy
    jobs = processes_for(members, jobs)
    office = fingerprint = None
    if plan := analysis.totals:  # the trustee may be one of the sites
        homes = (own.home for own in members if own.name == plan.trustee)
        office = next(homes, hub.home.parent / "trustee")
        fingerprint = enrol_trustee(client, plan.trustee, office)
    with catch_warnings(action="ignore", category=MetaHuntWarning):  # they go into the advice
        cautions = client.publish(analysis).warnings
    asked, name = [member for member in members if analysis.admits(member.name)], analysis.name
    sizes = {member.name: len(own.rows) for member, own in zip(members, split.groups, strict=True)}
    spared = {member.name for member in asked if sizes[member.name] < policy.min_people}
    if analysis.totals or len(asked) - len(spared) >= FEWEST_TO_SUMMARISE:
        spared = set()  # without a fit to come, nobody need wait for sites that are sure to decline
    (answered,) = run_agents(
        client,
        client.url,
        [name],
        [member for member in asked if member.name not in spared],
        config,
        jobs=jobs,
        progress=counting(tell, "Sites"),
        trustee=fingerprint,
    )
    manifest = answered.manifest
    totals, refusals = _open_totals(client, name, office, tell) if office else (None, [])
    has_model = len(answered.releases) >= FEWEST_TO_SUMMARISE
    fit = client.start_fit(name) if has_model or totals else None

    rows = [read_rows(manifest, split.recipe, split.table_of(group)) for group in split.groups]
    policy_asked = policy.tightened_by(manifest.policy)
    for member, own in zip(members, rows, strict=True):
        if member.name in spared:
            verdicts = verdicts_before_fitting(manifest, own, split.recipe, policy_asked)
            answered.declined[member.name] = Declined.by(verdicts)
    sites = [
        site_of(group.label, member, len(group.rows), own, answered)
        for group, member, own in zip(split.groups, members, rows, strict=True)
    ]
    pool = pool_of(manifest, members, rows)
    support = support_of(answered, members, rows, policy_asked)
    pairs = zip(members, split.groups, sites, strict=True)
    declining = [(member, group) for member, group, site in pairs if could_take_part(site, policy)]
    changes = try_changes(inputs, declining, jobs, counting(tell, "Simpler analyses"))
    advice = cautions + refusals + doubts_at(sites, rows)
    advice += suggestions(answered, sites, support, changes, pool, policy)
    if all(len(own.table) == own.n_people for own in rows):  # totals take one row a person
        advice += on_totals(manifest, sites, support, fewest_of(len(answered.releases)))
    found = Findings(sites, support, advice, Comparison(manifest), totals=totals)
    if fit is None:
        return found

    names, labels = [member.name for member in members], {s.name: s.label for s in sites}
    takes_part = np.isin(
        names, list(answered.releases) if has_model or not totals else totals.sites
    )

    def predictions(by: Manifest) -> Cost | Omitted | None:
        if len(answered.releases) <= FEWEST_SUBMISSIONS:
            return None
        everyone = pool
        if totals and manifest.totals and manifest.totals.features:
            tables = map(split.table_of, split.groups)
            wide = [read_rows(manifest.in_totals, split.recipe, own) for own in tables]
            everyone = pool_of(manifest, members, wide)
        given = by, answered, names, everyone, jobs, counting(tell, "Sites left out"), bool(totals)
        return attempt("the comparison of predictions", lambda: cost_of(*given))

    # Only a choice of time has to wait for the fit.
    cost = None if manifest.outcome.times else predictions(manifest)
    with single(tell, "Fitting"):
        try:
            population = client.wait(fit.id).population
        except FitError as error:
            return replace(found, failure=relabelled(_cause_of(error, answered), labels))
    people = population.people if population else None
    choosing = partial(up_to_the_leading_time, client, manifest, people)
    cut = attempt("the choice of a time", choosing) if has_model else None
    by = cut or manifest
    cost = predictions(by) if manifest.outcome.times else cost
    overall = attempt(
        "the comparison of overall answers",
        lambda: compare_overall(client, by, pool, takes_part, bool(totals)),
    )
    omitted = [
        Notice("comparison_omitted", relabelled(str(own), labels))
        for own in (cut, overall, cost)
        if isinstance(own, Omitted)
    ]
    return replace(found, compared=Comparison(by, overall or [], cost or None, omitted))


def _open_totals(
    client: Client, name: str, office: Path, tell: OnProgress
) -> tuple[Opened | None, list[Notice]]:
    """Play the trustee, with its defaults. Return what it opened, or why it would not."""
    client.configure(name, closed=True)
    with single(tell, "Opening the totals"):
        try:
            return open_totals(office, name), []
        except PolicyError as refusal:
            return None, [Notice(refusal.code, f"The trustee would open nothing. {refusal}")]


def _cause_of(error: FitError, answered: Answered) -> str:
    """The error's remedy is for a real consortium. A fit that keeps extreme sites names them."""
    kept = attempt("the fit", lambda: answered.fit(keep_extreme=True, conformal="none"))
    named = [own for own in (kept.warnings if kept else ()) if own.code == "extreme_site"]
    return " ".join(["The fit failed.", *named]) if named else str(error)
