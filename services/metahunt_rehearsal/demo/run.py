"""The demo's steps, through the same client and agent that real analysts and sites use."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from metahunt.client import Client
from metahunt.method.intervals.quantiles import bounded_alpha
from metahunt.protocol.api import Query, Summary
from metahunt.report.page import render_report
from metahunt.report.subject import Target, Truth
from metahunt.support.files import write_atomically
from metahunt.support.notices import warn
from metahunt_coordinator.answers.reports import subject_of
from metahunt_rehearsal.demo.hospitals import ANALYSIS, GRID, Hospital, simulate
from metahunt_rehearsal.federation.agents import Member, run_agents
from metahunt_rehearsal.federation.coordinator import fresh_folder, local_hub
from metahunt_rehearsal.progress import OnProgress, counting, single

HELD_OUT = 6


@dataclass(frozen=True)
class Demo:
    """The `targets` are hospitals that sent nothing. Intervals are of the level 1 - `alpha`."""

    alpha: float
    summary: Summary
    targets: list[Target]


def run_demo(n_sites: int, out: Path, tell: Callable[[str], None], progress: OnProgress) -> Demo:
    """Write report.html and the folder `federation` into `out`, and `tell` the story on the way."""
    folder, random = fresh_folder(out / "federation", "demo"), np.random.default_rng(0)
    held_out = [simulate(f"new-{number + 1}", random) for number in range(HELD_OUT)]
    hospitals = [simulate(f"hospital-{number + 1:02}", random) for number in range(n_sites)]
    members = [
        Member(own.name, _write_patients(own, folder), folder / own.name / "home", own.stated)
        for own in hospitals
    ]
    write_atomically(folder / "grid.csv", GRID.to_csv(index=False).encode(), private=False)
    write_atomically(folder / "analysis.toml", ANALYSIS.encode(), private=False)
    with local_hub(folder) as hub:
        client, alpha = hub.client, bounded_alpha(n_sites)
        name = client.publish(folder / "analysis.toml").name
        tell(f'A coordinator at {client.url} has published the analysis "{name}".')
        tell(f"{n_sites} hospitals enrol, learn from their own files, and send signed releases.")
        run_agents(client, client.url, [name], members, progress=counting(progress, "Hospitals"))
        fit = client.fit(name)
        tell(f"The coordinator found {fit.n_bases} bases in {len(fit.sites)} submissions.")
        warn(fit.warnings)
        targets = [_predict(client, name, own, folder, alpha) for own in held_out]
        # The coordinator's own report, but drawn here, since only the demo knows the truth.
        with single(progress, "Drawing the report"):
            people = client.people(name, pd.concat(own.patients for own in held_out))
            query = Query(alpha=alpha, functional="mean", **people)
            page = render_report(subject_of(hub.newest_fit(name)), targets, query)
        write_atomically(out / "report.html", page.encode(), private=False)
        return Demo(alpha, client.summary(name, alpha=alpha), targets)


def _predict(client: Client, name: str, hospital: Hospital, folder: Path, alpha: float) -> Target:
    people = client.people(name, _write_patients(hospital, folder))
    (own,), (true,) = (
        client.predict(name, hospital.covariates, alpha, "mean", cover=cover, **people).predictions
        for cover in ("estimate", "truth")
    )
    truth = Truth(hospital.true_effect(GRID), float(hospital.true_effect(hospital.patients).mean()))
    return Target(hospital.name, hospital.covariates, own, true, truth)


def _write_patients(hospital: Hospital, folder: Path) -> Path:
    path = folder / hospital.name / "patients.csv"
    write_atomically(path, hospital.patients.to_csv(index=False).encode(), private=False)
    return path
