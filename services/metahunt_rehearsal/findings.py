"""Running the federation, and gathering what there is to say of it."""

from dataclasses import dataclass, field, replace
from typing import Any
from warnings import catch_warnings

import numpy as np

from metahunt.answers.omissions import Omitted, attempt
from metahunt.errors import FitError, MetaHuntWarning
from metahunt.people.reading import read_rows
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.support.text import relabelled
from metahunt_rehearsal.advice import could_take_part, doubts_at, suggestions
from metahunt_rehearsal.comparison.left_out import Cost, cost_of, pool_of
from metahunt_rehearsal.comparison.overall import Compared, compare_overall, up_to_the_leading_time
from metahunt_rehearsal.federation.agents import processes_for, run_agents
from metahunt_rehearsal.federation.coordinator import Hub
from metahunt_rehearsal.federation.splitting import Split
from metahunt_rehearsal.simpler_analyses import try_changes
from metahunt_rehearsal.turnout import (
    TAKES_PART,
    Site,
    Support,
    site_of,
    support_of,
)
from metahunt_site.config import Config


@dataclass(frozen=True)
class Findings:
    """Without a fit there is no `overall`, and `failure` says why if one was tried.

    `compared_by` ends at the time of the comparisons, and `omitted` says why one is missing.
    """

    sites: list[Site]
    levels: list[Support]
    suggestions: list[str]
    compared_by: Manifest
    overall: list[Compared] = field(default_factory=list)
    left_out: Cost | None = None
    failure: str | None = None
    omitted: list[str] = field(default_factory=list)

    @property
    def taking_part(self) -> list[Site]:
        return [site for site in self.sites if site.status == TAKES_PART]

    @property
    def has_fit(self) -> bool:
        return len(self.taking_part) >= FEWEST_SUBMISSIONS and not self.failure

    def as_json(self, warnings: list[str]) -> dict[str, Any]:
        people = sum(site.people for site in self.taking_part)
        parts = {name: part for name, part in vars(self).items() if name != "compared_by"}
        turnout = {"sites": len(self.taking_part), "people": people}
        return {"taking_part": turnout} | parts | {"warnings": warnings}


def find_out(
    hub: Hub,
    analysis: Analysis,
    split: Split,
    config: Config,
    jobs: int,
    progress: Any,
    waiting: Any,
) -> Findings:
    client, policy = hub.client, config.policy
    members = split.write(hub.home.parent / "sites")
    jobs = processes_for(members, jobs)
    with catch_warnings(action="ignore", category=MetaHuntWarning):  # they go into the advice
        cautions = client.publish(analysis).warnings
    asked = [member for member in members if analysis.admits(member.name)]
    (answered,) = run_agents(
        client,
        hub.address.url,
        [analysis.name],
        asked,
        config,
        jobs=jobs,
        progress=progress("Sites"),
    )
    manifest = answered.manifest
    fit = client.start_fit(analysis.name) if len(answered.releases) >= FEWEST_SUBMISSIONS else None

    rows = [read_rows(manifest, split.recipe.changed(data=member.file)) for member in members]
    sites = [
        site_of(group.label, member, len(group.rows), own, answered)
        for group, member, own in zip(split.groups, members, rows, strict=True)
    ]
    pool = pool_of(manifest, members, rows)
    support = support_of(answered, members, rows, policy.tightened_by(manifest.policy))
    declining = [m for m, site in zip(members, sites, strict=True) if could_take_part(site, policy)]
    trials = try_changes(analysis, declining, config, jobs, progress("Simpler analyses"))
    advice = cautions + doubts_at(sites, rows)
    advice += suggestions(manifest, sites, support, trials, pool, policy)
    found = Findings(sites, support, advice, manifest)
    if fit is None:
        return found

    names, labels = [member.name for member in members], {s.name: s.label for s in sites}
    takes_part = np.isin(names, list(answered.releases))

    def predictions(by: Manifest) -> Cost | Omitted | None:
        given = by, answered, names, pool, jobs, progress("Sites left out")
        return attempt("the comparison of predictions", lambda: cost_of(*given))

    # Only a choice of time has to wait for the fit.
    cost = None if manifest.outcome.times else predictions(manifest)
    try:
        with waiting("Fitting"):
            population = client.wait(fit.id).population
    except FitError as error:
        # Its remedy is for a real consortium, and it knows the sites only by their names.
        cause = str(error).partition(" Have the site")[0]
        return replace(found, failure=relabelled(cause, labels))
    people = population.people if population else None
    cut = attempt("the choice of a time", lambda: up_to_the_leading_time(client, manifest, people))
    by = cut or manifest
    cost = predictions(by) if manifest.outcome.times else cost
    overall = attempt(
        "the comparison of overall answers", lambda: compare_overall(client, by, pool, takes_part)
    )
    parts = cut, overall, cost
    omitted = [relabelled(str(own), labels) for own in parts if isinstance(own, Omitted)]
    return replace(
        found, compared_by=by, overall=overall or [], left_out=cost or None, omitted=omitted
    )
