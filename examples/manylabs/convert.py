"""Many Labs 1 (Klein et al., 2014) as one table and one analysis a hypothesis."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from metahunt.errors import InputError


@dataclass(frozen=True)
class Hypothesis:
    """`group` and `response` are columns of wide.csv. `treated` and `control` are group codes."""

    group: str
    response: str
    treated: int = 1
    control: int = 0
    range: tuple[float, float] | None = None


HYPOTHESES = {
    "allowedforbidden": Hypothesis("allowedforbiddenGroup", "allowedforbidden", 0, 1, (0, 1)),
    **{f"anchoring{n}": Hypothesis(f"anch{n}group", f"Ranch{n}") for n in (1, 2, 3, 4)},
    "contact": Hypothesis("ContactGroup", "Imagineddv"),
    "flag": Hypothesis("flagGroup", "flagdv"),
    "gainloss": Hypothesis("gainlossgroup", "gainlossDV", 0, 1, (0, 1)),
    "gambfal": Hypothesis("gambfalgroup", "gambfalDV"),
    "iat": Hypothesis("partgender", "d_art", 2, 3),
    "money": Hypothesis("MoneyGroup", "Sysjust"),
    "quote": Hypothesis("quoteGroup", "quote"),
    "reciprocity": Hypothesis("reciprocitygroup", "reciprocityus", 0, 1, (0, 1)),
    "scales": Hypothesis("scalesgroup", "scales", range=(0, 1)),
    "sunk": Hypothesis("sunkgroup", "sunkDV", 0, 1),
}
# Every combination of these goes to every site, so the grid holds nobody's actual row.
GRID_VALUES = {
    "female": [0, 1],
    "age": [18, 19, 20, 22, 25, 30, 37, 45, 55, 70],
    "white": [0, 1],
    "polideo": list(range(7)),
    "american": list(range(1, 12)),
}
STATED = ["online", "us"]
AVERAGED = ["age", "female", "polideo"]
_NUMBERS = ["lab_or_online", "us_or_international", "age", "politicalid", "flagsupplement1"]


def read_people(path: Path, name: str) -> pd.DataFrame:
    """Return everyone who has a treatment `t` and an outcome `y` in the hypothesis `name`."""
    hypothesis = HYPOTHESES[name]
    numeric = [*_NUMBERS, hypothesis.group, hypothesis.response]
    try:
        words = pd.read_csv(
            path,
            usecols=[*numeric, "referrer", "race", "sex"],
            dtype=str,
            na_values=".",
            skipinitialspace=True,
            encoding_errors="replace",
        ).apply(lambda column: column.str.strip().str.lower())
        wide = words[numeric].astype(float)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as Many Labs' wide.csv: {error}") from None
    # Four sites use their own words for race, so there nobody counts as white.
    white = (words["race"] == "6").astype(float).where(words["race"].notna())

    t = wide[hypothesis.group].map({hypothesis.treated: 1, hypothesis.control: 0})
    y = wide[hypothesis.response]
    if name == "allowedforbidden":  # one arm is asked to allow, and the other to forbid
        y = y.where(t == 0, 1 - y)
    elif name == "gainloss":
        y = y - 1
    people = pd.DataFrame(
        {
            "site": words["referrer"],
            "online": wide["lab_or_online"],
            "us": 1 - wide["us_or_international"],
            "female": words["sex"].map({"m": 0.0, "f": 1.0}),
            "age": wide["age"],
            "white": white,
            "polideo": wide["politicalid"] + 3,
            "american": wide["flagsupplement1"],
            "t": t,
            "y": y,
        }
    )
    return people.dropna(subset=["t", "y"])


def define(name: str, hypothesis: str, estimand: str) -> dict[str, Any]:
    # In "iat" the two groups are women and men, so sex cannot also be a feature.
    features = [feature for feature in GRID_VALUES if (hypothesis, feature) != ("iat", "female")]
    points = pd.DataFrame(product(*(GRID_VALUES[f] for f in features)), columns=features)
    return {
        "name": name,
        "estimand": estimand,
        "outcome": {"column": "y", "range": HYPOTHESES[hypothesis].range},
        "treatment": {"column": "t", "treated": 1, "control": 0} if estimand == "cate" else None,
        "features": {feature: {} for feature in features},
        "covariates": {
            **{covariate: {"range": [0, 1]} for covariate in STATED},
            **{f"{f}_mean": {"mean_of": f} for f in AVERAGED if f in features},
            "size": {"row_count": True},
        },
        "grid": {"points": points.to_dict("list")},
    }
