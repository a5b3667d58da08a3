"""Fail unless the compose federation's answers are those of its sites' pooled rows.

It asks the coordinator at METAHUNT_URL, with METAHUNT_TOKEN. Only an example has all rows at hand.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from metahunt import Client

EFFECT = {"subgroup": {"arm": "new"}, "versus": {"arm": "usual"}}
TARGET = {"setting": "urban", "beds": 400, "mean_age": 55}


def pooled_rows() -> pd.DataFrame:
    files = sorted(Path(__file__).parent.glob("sites/*/patients.csv"))
    return pd.concat(pd.read_csv(file).assign(site=file.parent.name) for file in files)


def effect_in(rows: pd.DataFrame) -> float:
    """By least squares, within sites, and adjusted for age and sex."""
    others = pd.get_dummies(rows[["age", "sex", "site"]], dtype=float)
    design = np.column_stack([rows["arm"] == "new", others])
    return float(np.linalg.lstsq(design, rows["score"].to_numpy())[0][0])


def verdicts(client: Client, rows: pd.DataFrame) -> dict[str, bool]:
    total, pooled = client.total("recovery", EFFECT), effect_in(rows)
    (found,) = client.predict("recovery", TARGET, 0.2, EFFECT).predictions
    lower, estimate, upper = np.array([found.lower, found.estimate, found.upper], float)
    effects = [effect_in(own) for _, own in rows.groupby("site") if len(own) >= 30]
    return {
        f"The totals hold {total.people} people, and the files {len(rows)}.": (
            total.people == len(rows)
        ),
        f"The effect is {total.estimate:.2f}, and in the pooled rows {pooled:.2f}.": (
            abs(total.estimate - pooled) < total.standard_error / 2
        ),
        f"The new site's is {estimate:.2f}, among {min(effects):.2f} to {max(effects):.2f}.": (
            max(lower, min(effects)) < estimate < min(upper, max(effects))
        ),
    }


if __name__ == "__main__":
    with Client() as coordinator:
        checked = verdicts(coordinator, pooled_rows())
    for finding, is_right in checked.items():
        print("Right:" if is_right else "WRONG:", finding)
    sys.exit(not all(checked.values()))
