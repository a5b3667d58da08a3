"""Sites of 30 to 500 people, through the agent's own learner and policy."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.runner import Result
from benchmarks.site_answers import site_answer
from benchmarks.site_learning import as_manifest, fit_arguments
from metahunt.errors import PolicyError
from metahunt_site.disclosure.policy import Policy

SIZES = (30, 500)
RISK = 0.03
# The overall value, and the standard deviation of one person's part in an estimate of it.
KINDS = {"means": (1.0, 1.0), "effects": (0.3, 2.0), "rare events": (RISK, (RISK * 0.97) ** 0.5)}
_QUESTION: dict[str, Any] = {
    "name": "simulated",
    "estimand": "mean",
    "uncertainty": True,
    "outcome": {"column": "y"},
    "features": {"x": {}, "sex": {"levels": ["f", "m"]}},
    "grid": {"points": {"x": [-1.0, 0.0, 1.0] * 2, "sex": ["f"] * 3 + ["m"] * 3}},
}
_CHANGES: dict[str, dict[str, Any]] = {
    "effects": {
        "estimand": "cate",
        "treatment": {"column": "t", "treated": "1", "control": "0", "propensity": 0.5},
    },
    "rare events": {"outcome": {"column": "y", "levels": ["0", "1"]}},
}


def typical_error(kind: str) -> float:
    return float(KINDS[kind][1] / np.sqrt(np.sqrt(np.prod(SIZES))))


def draw_sites(kind: str, ratio: float, batch: int, count: int) -> Result:
    """`ratio` is τ over the typical standard error. Sites that decline are drawn again."""
    random = np.random.default_rng([6, list(KINDS).index(kind), int(10 * ratio), batch])
    manifest, (overall, _) = as_manifest(_QUESTION | _CHANGES.get(kind, {})), KINDS[kind]
    tau, answers, truths = ratio * typical_error(kind), [], list[float]()
    while len(truths) < count:
        truth = overall + tau * random.normal()
        if kind == "rare events" and tau:  # a risk cannot be negative, so its law is skewed
            total = RISK * (1 - RISK) / tau**2 - 1
            truth = random.beta(RISK * total, (1 - RISK) * total)
        try:
            answers.append(site_answer(manifest, _people(kind, truth, random), "auto", Policy()))
        except PolicyError:
            continue
        truths.append(truth)
    return fit_arguments(answers) | {"truth": np.array(truths)}


def _people(kind: str, truth: float, random: np.random.Generator) -> pd.DataFrame:
    size = int(np.exp(random.uniform(*np.log(SIZES))))
    x, male, t = random.uniform(-1.5, 1.5, size), *random.integers(2, size=(2, size))
    pattern = 0.4 * x + 0.2 * (male - 0.5)  # averages zero over the grid
    if kind == "rare events":
        y = 1 * (random.random(size) < truth * (1 + pattern))
    else:
        y = pattern + truth * (t if kind == "effects" else 1) + random.normal(size=size)
    return pd.DataFrame({"x": x, "sex": np.where(male, "m", "f"), "t": t, "y": y})
