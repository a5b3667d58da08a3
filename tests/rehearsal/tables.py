"""A pooled table of simulated patients, and an analysis for it."""

import numpy as np
import pandas as pd

LARGE = ["St Mary's, Leeds", "7", "007", "1.1", "1.10", "Zürich <b>", "con"]
SIZES = dict.fromkeys(LARGE, 120) | {"tiny": 12, "Small": 25}
ANALYSIS = """\
name = "recovery"
estimand = "mean"
uncertainty = true

[outcome]
column = "score"

[features.age]
range = [18, 90]
[features.state]
levels = ["well", "ill", "critical"]

[covariates.beds]
[covariates.mean_age]
mean_of = "age"

[grid]
size = 60
"""


def pooled_rows(sizes=SIZES):
    """Each hospital numbers its patients from 1, and has 3 who are critical."""
    random, parts = np.random.default_rng(0), []
    for place, (hospital, size) in enumerate(sizes.items()):
        age, beds = random.uniform(20, 85, size).round(1), 100 + 50 * place
        state = np.r_[["critical"] * 3, random.choice(["well", "ill"], size - 3)]
        arm, time = random.choice(["usual", "new"], size), random.exponential(60, size).round()
        score = age / 5 - 4 * (state != "well") + beds / 100 + 3 * (arm == "new")
        columns = {"id": np.arange(size) + 1, "age": age, "state": state, "arm": arm, "days": time}
        columns |= {"died": random.integers(2, size=size), "years": 1 + time / 100}
        columns |= {"score": (score + random.normal(0, 2, size)).round(2)}
        parts.append(pd.DataFrame({"hospital": hospital, "beds": beds} | columns))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)
