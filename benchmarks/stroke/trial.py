"""The trial's patients, and the questions that are put to its hospitals."""

from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from metahunt.protocol.analysis.policy import FEWEST_PEOPLE

OUTCOMES = {"poor": "dead or dependent at six months", "ID14": "dead by day 14"}
AXES: dict[str, list[Any]] = {
    "AGE": list(range(10, 101, 10)),
    "RSBP": [60, 110, 140, 170, 200, 300],
    "SEX": ["F", "M"],
    "alert": ["no", "yes"],
    "STYPE": ["LACS", "OTH", "PACS", "POCS", "TACS"],
}
NUMERIC = ["AGE", "RSBP"]
_REGIONS = ["UK", "ITAL", "other"]


def read_patients(folder: Path, most_sites: int | None) -> pd.DataFrame:
    """Return the patients of the hospitals that are large enough to take part."""
    patients = pd.read_csv(folder / "ist.csv", encoding_errors="replace", low_memory=False)
    patients = patients.assign(
        site="h" + patients["HOSPNUM"].astype(str),
        region=patients["COUNTRY"].where(patients["COUNTRY"].isin(_REGIONS), "other"),
        alert=(patients["RCONSC"] == "F").map({True: "yes", False: "no"}),
        poor=patients["OCCODE"].map({1: 1, 2: 1, 3: 0, 4: 0}).astype("Int64"),
    )
    sizes = patients["site"].value_counts().sort_index()
    taking_part = sizes.index[sizes >= FEWEST_PEOPLE][:most_sites]
    columns = [
        "site",
        "region",
        *AXES,
        "RCONSC",
        "RXASP",
        "RXHEP",
        "OCCODE",
        "DIED",
        "TD",
        *OUTCOMES,
    ]
    return patients.loc[patients["site"].isin(taking_part), columns]


def prognosis(outcome: str, *, uncertainty: bool) -> dict[str, Any]:
    """A crossed grid, so that a patient's prediction is a plain interpolation."""
    points = pd.DataFrame(product(*AXES.values()), columns=list(AXES))
    return {
        "name": "prognosis",
        "estimand": "mean",
        "uncertainty": uncertainty,
        "outcome": {"column": outcome, "levels": ["0", "1"]},
        "features": {name: {} if name in NUMERIC else {"levels": AXES[name]} for name in AXES},
        "covariates": {
            "region": {"levels": _REGIONS},
            **{f"mean_{name}": {"mean_of": name} for name in NUMERIC},
            "size": {"row_count": True},
        },
        "grid": {"points": points.to_dict("list")},
    }


def by_consciousness(outcome: str) -> dict[str, Any]:
    """A drawn grid and no weights, as a new user would ask."""
    return {
        "name": "consciousness",
        "estimand": "mean",
        "uncertainty": True,
        "outcome": {"column": outcome, "levels": ["0", "1"]},
        "features": {"AGE": {"range": [16, 99]}, "RCONSC": {"levels": ["F", "D", "U"]}},
        "covariates": {},
        "grid": {"size": 500},
    }


def aspirin() -> dict[str, Any]:
    arms = {"column": "RXASP", "treated": "Y", "control": "N", "propensity": 0.5}
    return by_consciousness("poor") | {"estimand": "cate", "treatment": arms}
