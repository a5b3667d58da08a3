"""The demo's steps, through the same client and agent that real analysts and sites use."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metahunt.arrays import Array
from metahunt.client import Client
from metahunt.files import write_atomically
from metahunt.tables.population import population_weights
from metahunt_cli.demo.hospitals import ANALYSIS, GRID, Hospital
from metahunt_site import agent


@dataclass(frozen=True)
class Result:
    """For a held-out hospital: `mean` and `curve` each hold the estimate, lower and upper end."""

    hospital: Hospital
    mean: Array
    curve: Array
    warnings: list[str]

    @property
    def truth(self) -> float:
        return float(self.hospital.true_effect(self.hospital.patients).mean())

    @property
    def covered(self) -> bool:
        return bool(self.mean[1] <= self.truth <= self.mean[2])


def publish(client: Client, folder: Path) -> str:
    write_atomically(folder / "grid.csv", GRID.to_csv(index=False).encode(), private=False)
    write_atomically(folder / "analysis.toml", ANALYSIS.encode(), private=False)
    return client.publish(folder / "analysis.toml").name


def take_part(client: Client, url: str, analysis: str, hospital: Hospital, folder: Path) -> None:
    home = folder / hospital.name / "home"
    agent.enrol(home, client.invite(hospital.name).code, url)
    prepared = agent.prepare(home, analysis, _write_patients(hospital, folder), hospital.stated)
    agent.send(home, prepared.envelope)


def predict(
    client: Client, analysis: str, hospital: Hospital, folder: Path, alpha: float
) -> Result:
    weights = population_weights(client.manifest(analysis), _write_patients(hospital, folder))
    (mean,) = client.predict(analysis, hospital.covariates, alpha, "mean", weights).predictions
    (curve,) = client.predict(analysis, hospital.covariates, alpha).predictions
    return Result(
        hospital,
        np.array([mean.estimate, mean.lower, mean.upper]),
        np.array([curve.estimate, curve.lower, curve.upper]),
        mean.warnings,
    )


def _write_patients(hospital: Hospital, folder: Path) -> Path:
    path = folder / hospital.name / "patients.csv"
    write_atomically(path, hospital.patients.to_csv(index=False).encode(), private=False)
    return path
