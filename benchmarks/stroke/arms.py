"""The trial's own questions, beside metafor: python -m benchmarks.stroke.arms FOLDER

metafor's columns need Rscript, with the packages metafor and survival.
"""

import io
import shutil
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks.agents import rehearsed
from benchmarks.reporting import print_table
from benchmarks.runner import Result, parse_study
from benchmarks.stroke.trial import read_patients
from metahunt import Client
from metahunt.populations.strata import Strata
from metahunt_rehearsal.federation.agents import Answered

_POOR = {"column": "OCCODE", "levels": ["1", "2", "3", "4"], "event": ["1", "2"]}
_DEATH = {"column": "DIED", "levels": ["0", "1"], "time": "TD", "times": [14, 90, 180]}
_ASPIRIN = {"column": "RXASP", "arms": ["N", "Y"], "propensity": [0.5, 0.5]}
_HEPARIN = {"column": "RXHEP", "arms": ["N", "L", "M"], "propensity": [0.5, 0.25, 0.25]}
_FEATURES = {"AGE": {"range": [16, 99]}, "SEX": {"levels": ["F", "M"]}}
QUESTIONS: dict[str, dict[str, Any]] = {
    "aspirin, dead or dependent": {
        "outcome": _POOR,
        "treatment": _ASPIRIN,
        "include": {"OCCODE": _POOR["levels"]},
    },
    "aspirin, death": {"outcome": _DEATH, "treatment": _ASPIRIN},
    "heparin, death": {"outcome": _DEATH, "treatment": _HEPARIN},
    "heparin, death, by age and sex": {
        "outcome": _DEATH,
        "treatment": _HEPARIN,
        "features": _FEATURES,
    },
}
KEYS = ["arm", "time", "scale"]


def compare(
    folder: Path, name: str, most_sites: int | None, *, with_r: bool = True
) -> pd.DataFrame:
    """Return a row an arm's risk or ratio. A ratio's numbers are logs."""
    patients = read_patients(folder, most_sites)
    patients["RXHEP"] = patients["RXHEP"].replace("H", "M")  # as the pilot wrote it
    analysis = {"name": "arms", "estimand": "arms", "uncertainty": True, **QUESTIONS[name]}
    with rehearsed([analysis], patients) as (client, (found,)):
        client.fit("arms")
        table = _federated(client, found)
    rows = _rows(patients[patients["site"].isin(list(found.releases))], analysis)
    table["pooled"] = [_pooled(rows, found, *key) for key in table.index]
    return table.join(_by_metafor(rows, found), rsuffix="_r") if with_r else table


def _federated(client: Client, found: Answered) -> pd.DataFrame:
    strata, lines = Strata.of(found.manifest), []
    for asked in strata.questions("ratio"):
        own: dict[Any, Any] = asked.subgroup or {}
        summary = client.summary("arms", asked.model_dump())
        ends = np.array([summary.estimate, summary.lower, summary.upper], float)
        key = own[strata.arm], own.get(strata.time, 1.0), "ratio" if asked.versus else "risk"
        lines.append([*key, summary.n_sites, *(np.log(ends) if asked.versus else ends)])
    return pd.DataFrame(lines, columns=[*KEYS, "sites", "estimate", "lower", "upper"]).set_index(
        KEYS
    )


def _rows(patients: pd.DataFrame, analysis: dict[str, Any]) -> pd.DataFrame:
    """An outcome without a time is one that everybody is followed for, until the time 1."""
    rows = patients[["site"]].assign(arm=patients[analysis["treatment"]["column"]])
    if analysis["outcome"] == _POOR:
        return rows.assign(time=1, event=patients["poor"]).dropna()
    return rows.assign(time=patients["TD"], event=patients["DIED"]).dropna()


def _pooled(rows: pd.DataFrame, found: Answered, arm: str, time: float, scale: str) -> float:
    def risk(name: str) -> float:
        own = rows[rows["arm"] == name]
        curve = SurvfuncRight(own["time"].to_numpy(float), own["event"].to_numpy(float))
        return float(1 - curve.surv_prob[curve.surv_times <= time][-1])

    control = Strata.of(found.manifest).arms[0]
    return float(np.log(risk(arm) / risk(control))) if scale == "ratio" else risk(arm)


def _by_metafor(rows: pd.DataFrame, found: Answered) -> pd.DataFrame:
    strata, points = Strata.of(found.manifest), found.manifest.grid.points
    times = points[strata.time] if strata.time else [1] * len(found.manifest.grid)
    has_value = pd.DataFrame({site: r.values for site, r in found.releases.items()}).notna()
    shares = has_value.groupby(
        [np.array(points[strata.names[0]]), np.array(times)], sort=False
    ).mean()
    served = shares.rename_axis(KEYS[:2]).reset_index().melt(KEYS[:2], var_name="site")
    with TemporaryDirectory() as folder:
        rows.to_csv(rows_file := Path(folder, "rows.csv"), index=False)
        served = served[served["value"] >= 0.5].sort_values(
            "arm", key=lambda arm: arm.map(strata.arms.index)
        )
        served.to_csv(served_file := Path(folder, "served.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("metafor.R"), rows_file, served_file]
        printed = subprocess.run(
            list(map(str, command)), capture_output=True, check=True, text=True
        ).stdout
    return pd.read_csv(io.StringIO(printed), dtype={"time": float}).set_index(KEYS)


def _task(folder: Path, name: str, most_sites: int | None) -> Result:
    table = compare(folder, name, most_sites, with_r=bool(shutil.which("Rscript"))).reset_index()
    return {str(name): np.array(column.tolist()) for name, column in table.items()}


def main() -> None:
    study, folder = parse_study(__doc__, data="ist.csv")
    keys = [(name, 24 if study.quick else None) for name in QUESTIONS]
    for name, result in zip(
        QUESTIONS, study.run("stroke arms", partial(_task, folder), keys), strict=True
    ):
        lines = []
        for _, row in pd.DataFrame(result).iterrows():
            shown = np.exp if row["scale"] == "ratio" else float
            line = [row["arm"], f"{row['time']:g}", row["scale"], row["sites"]]
            line.append(
                "{:.4f} ({:.4f} to {:.4f})".format(*map(shown, row[["estimate", "lower", "upper"]]))
            )
            line.append(f"{shown(row['pooled']):.4f}")
            if "error" in row:
                line.append(f"{shown(row['estimate_r']):.4f}")
                line.append(f"{(row['estimate'] - row['estimate_r']) / row['error']:+.2f}")
                line.append(
                    f"{(row['upper'] - row['lower']) / (row['upper_r'] - row['lower_r']):.2f}"
                )
            lines.append(line)
        header = [
            "arm",
            "time",
            "of",
            "sites",
            "federation",
            "pooled rows",
            "metafor",
            "gap in SE",
            "length over metafor's",
        ]
        print_table(name, header[: len(lines[0])], lines)


if __name__ == "__main__":
    main()
