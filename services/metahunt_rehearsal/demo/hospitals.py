"""Simulated hospitals that each ran one trial, and whose true treatment effects are known."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from metahunt.support.arrays import Array

GRID = pd.DataFrame(product(["female", "male"], range(18, 92, 2)), columns=["sex", "age"])
ANALYSIS = """\
name = "recovery"
estimand = "cate"
uncertainty = true

[outcome]
column = "score"
range = [0, 100]

[treatment]
column = "arm"
treated = "new"
control = "usual"

[features.age]
range = [18, 90]
[features.sex]
levels = ["female", "male"]

[covariates.setting]
levels = ["urban", "rural"]
[covariates.beds]
[covariates.mean_age]
mean_of = "age"

[grid]
file = "grid.csv"
"""


@dataclass(frozen=True)
class Hospital:
    """`mix` holds the shares of the three patterns of effect, which the analyst never sees."""

    name: str
    setting: str
    beds: int
    mix: Array
    patients: pd.DataFrame

    @property
    def stated(self) -> dict[str, Any]:
        return {"setting": self.setting, "beds": self.beds}

    @property
    def covariates(self) -> dict[str, Any]:
        return self.stated | {"mean_age": round(float(self.patients["age"].mean()), 1)}

    def true_effect(self, people: pd.DataFrame) -> Array:
        return self.mix @ _patterns(people)


def simulate(name: str, random: np.random.Generator) -> Hospital:
    rural, beds = random.random() < 0.4, int(random.integers(8, 80)) * 10
    typical_age = random.uniform(48, 62)
    size = (beds - 440) / 200
    leaning = np.exp([1.3 * size, 2.0 * rural - 1.0 - 0.6 * size, (typical_age - 55) / 5])
    mix = random.dirichlet(40 * leaning / leaning.sum())

    count = int(random.integers(400, 900))
    patients = pd.DataFrame(
        {
            "age": random.normal(typical_age, 13, count).clip(18, 90).round().astype(int),
            "sex": random.choice(["female", "male"], count),
            "arm": random.choice(["new", "usual"], count),
        }
    )
    usual = 50 - 0.25 * (patients["age"] - 55) + random.normal(0, 3)
    effect = (patients["arm"] == "new") * (mix @ _patterns(patients))
    patients["score"] = (usual + effect + random.normal(0, 5, count)).clip(0, 100).round(1)
    return Hospital(name, "rural" if rural else "urban", beds, mix, patients)


def _patterns(people: pd.DataFrame) -> Array:
    """Helps the young; helps women and harms men; helps the old."""
    age = (people["age"].to_numpy() - 55) / 25
    female = (people["sex"] == "female").to_numpy()
    return np.array([12 - 9 * age, 12 * female - 8, 6 + 9 * np.tanh(2 * age)])
