"""False subgroup effects with arms of 2:1:1: python -m benchmarks.sweep.small_arms

No arm has any effect, and the risk rises steeply with age. The same releases are fitted by today's
algorithm, and by the first, which averages over the grid.
"""

from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.reporting import print_table, with_error
from benchmarks.runner import Result, Study, parse_study
from benchmarks.site_answers import fitted, published, site_answer
from benchmarks.sweep.asking import standard_errors_off
from metahunt.answers import queries
from metahunt.errors import PolicyError
from metahunt.method.fitting import ALGORITHM_VERSION
from metahunt.protocol.api import SummaryRequest
from metahunt.support.arrays import Array
from metahunt_site.disclosure.policy import Policy

MOST_FALSE = 0.07
SITES = 60
ANALYSIS = {
    "name": "small-arms",
    "estimand": "arms",
    "uncertainty": True,
    "outcome": {"column": "y", "levels": ["0", "1"]},
    "treatment": {"column": "arm", "arms": ["A", "B", "C"], "propensity": [0.5, 0.25, 0.25]},
    "features": {"age": {"range": [0, 120]}, "sex": {"levels": ["F", "M"]}},
}
SUBGROUPS: dict[str, dict[str, object]] = {
    "75 or over": {"age": {"min": 75}},
    "under 50": {"age": {"max": 50}},
    "women": {"sex": "F"},
}


def people(random: np.random.Generator) -> pd.DataFrame:
    count = int(np.exp(random.uniform(np.log(120), np.log(700))))
    age, is_woman = random.normal(61, 12, count).clip(20, 100).round(), random.random(count) < 0.3
    odds = np.exp(-3.1 + 0.08 * (age - 61) + 0.4 * is_woman)
    columns = {"age": age, "sex": np.where(is_woman, "F", "M")}
    arm = random.choice(["A", "B", "C"], count, p=[0.5, 0.25, 0.25])
    return pd.DataFrame(columns | {"arm": arm, "y": 1 * (random.random(count) < odds / (1 + odds))})


def one_trial(seed: int) -> Result:
    """Return (algorithms, subgroups, small arms): each effect, in its standard errors."""
    manifest, random, answers = published(ANALYSIS), np.random.default_rng([3, seed]), []
    for _ in range(SITES):
        with suppress(PolicyError):
            answers.append(site_answer(manifest, people(random), "auto", Policy()))
    found = []
    for algorithm in (1, ALGORITHM_VERSION):
        model = fitted(manifest, answers, algorithm, conformal="none")
        for conditions, arm in product(SUBGROUPS.values(), "BC"):
            sides = {"subgroup": conditions | {"arm": arm}, "versus": conditions | {"arm": "A"}}
            asked = SummaryRequest.model_validate({"functional": sides})
            summary = queries.pooled(model, asked, manifest.grid.points, ())
            found.append(standard_errors_off(summary, 0))
    return {"off": np.reshape(found, (2, len(SUBGROUPS), 2))}


def measure(study: Study, runs: int) -> Array:
    found = study.run("small arms", one_trial, [(seed,) for seed in range(runs)])
    return np.array([own["off"] for own in found])


def main() -> None:
    study, _ = parse_study(__doc__)
    off = measure(study, 2 if study.quick else 150)
    rows = []
    for place, name in enumerate(SUBGROUPS):
        rows.append([name])
        for own in off[:, :, place].swapaxes(0, 1):
            rows[-1] += [
                with_error((np.abs(own) > 1.96).mean(axis=1)),
                with_error(own.mean(axis=1), 2),
            ]
    header = ["subgroup", "on the grid: false effects", "bias", "today: false effects", "bias"]
    print_table(f"Trials of {SITES} sites. The bias is in standard errors", header, rows)
    if not study.quick and (np.abs(off[:, 1]) > 1.96).mean() > MOST_FALSE:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
