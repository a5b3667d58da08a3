"""The demo's steps, through the same client and agent that real analysts and sites use."""

import hashlib
from pathlib import Path

import pandas as pd

from metahunt.client import Client
from metahunt.files import make_private_folder, write_atomically
from metahunt.protocol.api import Query
from metahunt.report.page import render_report
from metahunt.report.subject import Target, Truth
from metahunt.tables.inputs.population import population_weights
from metahunt_cli.demo.hospitals import ANALYSIS, GRID, Hospital
from metahunt_coordinator.answers import reports
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import open_home
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_site import agent
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home


def publish(client: Client, folder: Path) -> str:
    write_atomically(folder / "grid.csv", GRID.to_csv(index=False).encode(), private=False)
    write_atomically(folder / "analysis.toml", ANALYSIS.encode(), private=False)
    return client.publish(folder / "analysis.toml").name


def take_part(client: Client, url: str, analysis: str, hospital: Hospital, folder: Path) -> None:
    home = folder / hospital.name / "home"
    agent.enrol(home, client.invite(hospital.name).code, url)
    # Error curves are drawn from a site's secret. These patients are made up, so it can be fixed.
    secret = hashlib.sha256(hospital.name.encode()).digest()
    make_private_folder(ledger := Ledger(Home(home)).folder)
    write_atomically(ledger / "key", secret)
    prepared = agent.prepare(home, analysis, _write_patients(hospital, folder), hospital.stated)
    agent.send(home, prepared.envelope)


def predict(
    client: Client, analysis: str, hospital: Hospital, folder: Path, alpha: float
) -> Target:
    weights = population_weights(client.manifest(analysis), _write_patients(hospital, folder))
    (own,), (true,) = (
        client.predict(
            analysis, hospital.covariates, alpha, "mean", weights, cover=cover
        ).predictions
        for cover in ("estimate", "truth")
    )
    truth = Truth(hospital.true_effect(GRID), float(hospital.true_effect(hospital.patients).mean()))
    return Target(hospital.name, hospital.covariates, own, true, truth)


def report(
    home: Path, analysis: str, targets: list[Target], people: pd.DataFrame, alpha: float
) -> str:
    """The coordinator's own report, but drawn here, since only the demo knows the truth."""
    with open_home(home) as coordinator:
        fit = finished.load(coordinator, analysis, None, Caller(Role.ADMIN, "admin"))
    weights = population_weights(fit.manifest, people).tolist()
    query = Query(alpha=alpha, functional="mean", target_weights=weights)
    return render_report(reports.subject_of(fit), targets, query)


def _write_patients(hospital: Hospital, folder: Path) -> Path:
    path = folder / hospital.name / "patients.csv"
    write_atomically(path, hospital.patients.to_csv(index=False).encode(), private=False)
    return path
