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
title = "Recovery under a new treatment"
estimand = "arms"
uncertainty = true

[outcome]
column = "score"
label = "recovery score"
range = [0, 100]

[treatment]
column = "arm"
arms = ["usual", "new"]
level_labels = ["usual care", "the new treatment"]
propensity = [0.5, 0.5]

[features.age]
range = [18, 90]
[features.sex]
levels = ["female", "male"]

[covariates.setting]
levels = ["urban", "rural"]
[covariates.beds]
[covariates.mean_age]
label = "mean age"
mean_of = "age"

[grid]
file = "grid.csv"

[totals]
trustee = "ethics-office"
"""


@dataclass(frozen=True)
class Hospital:
    """`mix` has the shares of the three patterns of effect. Nobody sees that, nor the `level`."""

    name: str
    setting: str
    beds: int
    mix: Array
    level: float
    patients: pd.DataFrame

    @property
    def stated(self) -> dict[str, Any]:
        return {"setting": self.setting, "beds": self.beds}

    @property
    def covariates(self) -> dict[str, Any]:
        return self.stated | {"mean_age": round(float(self.patients["age"].mean()), 1)}

    def true_effect(self, people: pd.DataFrame) -> Array:
        return self.mix @ _patterns(people)

    def true_scores(self, people: pd.DataFrame) -> Array:
        """Return (people, arms)."""
        usual = self.level - 0.25 * (people["age"].to_numpy() - 55)
        return np.column_stack([usual, usual + self.true_effect(people)])


def simulate(name: str, random: np.random.Generator, sizes: range = range(400, 900)) -> Hospital:
    rural, beds = random.random() < 0.4, int(random.integers(8, 80)) * 10
    typical_age = random.uniform(48, 62)
    size = (beds - 440) / 200
    leaning = np.exp([1.3 * size, 2.0 * rural - 1.0 - 0.6 * size, (typical_age - 55) / 5])
    mix = random.dirichlet(40 * leaning / leaning.sum())

    count = int(random.integers(sizes.start, sizes.stop))
    patients = pd.DataFrame(
        {
            "age": random.normal(typical_age, 13, count).clip(18, 90).round().astype(int),
            "sex": random.choice(["female", "male"], count),
            "arm": random.choice(["new", "usual"], count),
        }
    )
    setting, level = "rural" if rural else "urban", 50 + random.normal(0, 3)
    hospital = Hospital(name, setting, beds, mix, level, patients)
    true = hospital.true_scores(patients)[np.arange(count), 1 * (patients["arm"] == "new")]
    patients["score"] = (true + random.normal(0, 5, count)).clip(0, 100).round(1)
    return hospital


def _patterns(people: pd.DataFrame) -> Array:
    """Helps the young; helps women and harms men; helps the old."""
    age = (people["age"].to_numpy() - 55) / 25
    female = (people["sex"] == "female").to_numpy()
    return np.array([12 - 9 * age, 12 * female - 8, 6 + 9 * np.tanh(2 * age)])
