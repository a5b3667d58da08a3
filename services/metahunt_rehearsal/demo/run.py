"""The demo's steps, through the same client and agent that real analysts and sites use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.new_sites import Target, Truth
from metahunt.answers.results import Results
from metahunt.method.intervals.quantiles import bounded_alpha
from metahunt.report.page import render_report
from metahunt.support.files import write_atomically
from metahunt.support.notices import warn
from metahunt_rehearsal.demo.hospitals import ANALYSIS, GRID, Hospital, simulate
from metahunt_rehearsal.federation.agents import Member, enrol_trustee, run_agents
from metahunt_rehearsal.federation.coordinator import fresh_folder, local_hub
from metahunt_rehearsal.progress import OnProgress, counting, single
from metahunt_site.trustee import open_totals

HELD_OUT, SMALL = 6, 6


@dataclass(frozen=True)
class Demo:
    """The `targets` are hospitals that sent nothing. The others know the coordinator by `port`."""

    results: Results[Fit]
    targets: list[Target]
    port: int
    site_home: Path


def run_demo(n_sites: int, out: Path, tell: Callable[[str], None], progress: OnProgress) -> Demo:
    """Write report.html and the folder `federation` into `out`, and `tell` the story on the way."""
    folder, random = fresh_folder(out / "federation", "demo"), np.random.default_rng(0)
    held_out = [simulate(f"new-{number + 1}", random) for number in range(HELD_OUT)]
    hospitals = [simulate(f"hospital-{number + 1:02}", random) for number in range(n_sites)]
    hospitals += [simulate(f"small-{number + 1}", random, range(8, 26)) for number in range(SMALL)]
    members = [
        Member(own.name, _write_patients(own, folder), folder / own.name / "home", own.stated)
        for own in hospitals
    ]
    write_atomically(folder / "grid.csv", GRID.to_csv(index=False).encode(), private=False)
    write_atomically(folder / "analysis.toml", ANALYSIS.encode(), private=False)
    with local_hub(folder) as hub:
        client, alpha, office = hub.client, bounded_alpha(n_sites), folder / "ethics-office"
        trustee = enrol_trustee(client, office.name, office)
        name = client.publish(folder / "analysis.toml").name
        tell(f'A coordinator at {client.url} has published the analysis "{name}".')
        tell(f"{n_sites} hospitals learn from their own files, and send signed releases.")
        tell(f"{SMALL} more are too small for that. All {len(members)} send masked sums.")
        bar = counting(progress, "Hospitals")
        run_agents(client, client.url, [name], members, progress=bar, trustee=trustee)
        client.configure(name, closed=True)
        opened = open_totals(office, name)
        tell(f"The trustee has opened the totals of {opened.people:,} patients.")
        fit = client.fit(name)
        tell(f"The coordinator found {fit.n_bases} bases in {len(fit.sites)} releases.")
        warn(fit.warnings)
        # The coordinator's own report, but drawn here, since only the demo knows the truth.
        results = Results(hub.newest_fit(name)).asking(alpha=alpha)
        targets = [
            _predict(results.asking(**client.people(name, _write_patients(own, folder))), own)
            for own in held_out
        ]
    with single(progress, "Drawing the report"):
        page = render_report(results, targets)
    write_atomically(out / "report.html", page.encode(), private=False)
    return Demo(results, targets, int(client.url.rpartition(":")[2]), members[0].home)


def _predict(results: Results[Fit], hospital: Hospital) -> Target:
    (target,) = results.new_sites([hospital.covariates], [hospital.name])
    effect = float(hospital.true_effect(hospital.patients).mean())
    return replace(target, truth=Truth(hospital.true_scores(GRID).ravel(), effect))


def _write_patients(hospital: Hospital, folder: Path) -> Path:
    path = folder / hospital.name / "patients.csv"
    write_atomically(path, hospital.patients.to_csv(index=False).encode(), private=False)
    return path
