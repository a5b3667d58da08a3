"""The demo's steps, through the same client and agent that real analysts and sites use."""

from pathlib import Path

import pandas as pd

from metahunt.client import Client
from metahunt.protocol.api import Query
from metahunt.report.page import render_report
from metahunt.report.subject import Target, Truth
from metahunt.support.files import write_atomically
from metahunt_coordinator.answers import reports
from metahunt_rehearsal.demo.hospitals import ANALYSIS, GRID, Hospital
from metahunt_rehearsal.federation.agents import Member
from metahunt_rehearsal.federation.coordinator import Hub


def publish(client: Client, folder: Path) -> str:
    write_atomically(folder / "grid.csv", GRID.to_csv(index=False).encode(), private=False)
    write_atomically(folder / "analysis.toml", ANALYSIS.encode(), private=False)
    return client.publish(folder / "analysis.toml").name


def as_member(hospital: Hospital, folder: Path) -> Member:
    file = _write_patients(hospital, folder)
    return Member(hospital.name, file, file.with_name("home"), hospital.stated)


def predict(
    client: Client, analysis: str, hospital: Hospital, folder: Path, alpha: float
) -> Target:
    people = client.people(analysis, _write_patients(hospital, folder))
    (own,), (true,) = (
        client.predict(
            analysis, hospital.covariates, alpha, "mean", cover=cover, **people
        ).predictions
        for cover in ("estimate", "truth")
    )
    truth = Truth(hospital.true_effect(GRID), float(hospital.true_effect(hospital.patients).mean()))
    return Target(hospital.name, hospital.covariates, own, true, truth)


def report(
    hub: Hub, analysis: str, targets: list[Target], people: pd.DataFrame, alpha: float
) -> str:
    """The coordinator's own report, but drawn here, since only the demo knows the truth."""
    fit = hub.newest_fit(analysis)
    query = Query(alpha=alpha, functional="mean", **hub.client.people(analysis, people))
    return render_report(reports.subject_of(fit), targets, query)


def _write_patients(hospital: Hospital, folder: Path) -> Path:
    path = folder / hospital.name / "patients.csv"
    write_atomically(path, hospital.patients.to_csv(index=False).encode(), private=False)
    return path
