"""Bias and coverage of totals in hard cases: python -m benchmarks.totals.simulated"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.reporting import print_table
from benchmarks.runner import Result, parse_study
from benchmarks.totals.direct import as_manifest, opened
from metahunt.errors import InputError
from metahunt.protocol.api import TotalRequest
from metahunt.support.arrays import Array

MOST_BIAS, LEAST_COVERAGE = 0.3, 0.93
TIMES = [1.0, 4.0]


@dataclass(frozen=True)
class Design:
    """Sites have from `sizes[0]` to `sizes[1]` people. `confounding` is within and between them."""

    kind: str
    sites: int
    sizes: tuple[int, int]
    level: float = -1.0
    confounding: tuple[float, float] | None = None
    runs: int = 200


DESIGNS = {
    "a risk, sites of 1 to 20": Design("risk", 100, (1, 20)),
    "rare events, about 20 an arm": Design("risk", 60, (20, 80), -4.8),
    "very rare events, about 6 an arm": Design("risk", 60, (20, 80), -6.0),
    "a trial of 120": Design("risk", 12, (8, 12), -0.3, runs=1000),
    "a skewed mean, sites of 1 to 20": Design("mean", 60, (1, 20)),
    "overdispersed counts": Design("rate", 60, (1, 40), -0.5),
    "censoring, and hazards that cross": Design("time", 80, (1, 40), -1.8),
    "confounded within sites": Design("risk", 25, (40, 120), confounding=(0.9, 0)),
    "confounded within and between": Design("risk", 25, (40, 120), confounding=(0.9, 1.2)),
    "the same, with censoring": Design("time", 25, (40, 120), -1.8, (0.9, 1.2)),
    "the same, sites of 1 to 20": Design("risk", 150, (1, 20), confounding=(0.9, 1.2)),
}


def question(design: Design) -> dict[str, Any]:
    outcomes: dict[str, dict[str, Any]] = {
        "risk": {"levels": [0, 1]},
        "mean": {"range": [0, 1000]},
        "rate": {"range": [0, 10_000], "exposure": "t"},
        "time": {"levels": [0, 1], "time": "t", "times": TIMES},
    }
    chances = None if design.confounding else [0.5, 0.5]
    return {
        "name": "simulated",
        "estimand": "arms",
        "outcome": {"column": "y"} | outcomes[design.kind],
        "treatment": {"column": "arm", "arms": ["A", "B"], "propensity": chances},
        "features": {"sex": {"levels": ["F", "M"]}},
        "confounders": {"age": {"range": [0, 120]}},
    }


def simulate(design: Design, seed: int) -> tuple[pd.DataFrame, Array]:
    """Return the rows, and each person's expected outcome by (time, arm)."""
    random = np.random.default_rng(seed)
    site = np.repeat(
        range(design.sites), random.integers(*design.sizes, design.sites, endpoint=True)
    )
    count, level = len(site), random.normal(size=design.sites)[site]
    # Sites with a high level also have older people.
    age, is_male = (
        (0.5 * level + random.normal(size=count)).clip(-4.5, 4.5),
        random.random(count) < 0.45,
    )
    within, between = design.confounding or (0, 0)
    arm = (random.random(count) < expit(within * age + between * level / 2)).astype(int)
    linear = (design.level + 0.5 * level + 0.6 * age + 0.3 * is_male)[:, None] + [0, -0.4]
    own, time = linear[range(count), arm], np.ones(count)
    if design.kind == "risk":
        y, truth = random.random(count) < expit(own), expit(linear)[None]
    elif design.kind == "mean":
        y, truth = (
            (np.exp(own + 2) * random.gamma(2, 0.5, count)).clip(0, 1000),
            np.exp(linear + 2)[None],
        )
    elif design.kind == "rate":
        time = random.uniform(0.2, 2, count)
        y, truth = (
            random.poisson(time * np.exp(own) * random.gamma(1.5, 1 / 1.5, count)),
            np.exp(linear)[None],
        )
    else:
        shapes = np.array([1.3, 0.7])  # early harm, and late benefit
        event = (random.exponential(size=count) / np.exp(own + 0.8 * arm)) ** (1 / shapes[arm])
        leaving = random.exponential(6, count)
        y, time = event <= leaving, np.minimum(event, leaving)
        truth = np.array(
            [1 - np.exp(-np.exp(linear + np.array([0, 0.8])) * t**shapes) for t in TIMES]
        )
    rows = {"site": site, "arm": np.array(["A", "B"])[arm], "y": y * 1.0, "t": time}
    return pd.DataFrame(rows | {"age": 60 + 12 * age, "sex": np.where(is_male, "M", "F")}), truth


def one_study(name: str, seed: int) -> Result:
    """For each answer: its error in standard errors, its error, and whether it has a notice."""
    design = DESIGNS[name]
    rows, truth = simulate(design, seed)
    totals, weights = opened(as_manifest(question(design)), rows)
    weights, found = weights * (rows["t"] if design.kind == "rate" else 1), []
    asked: list[tuple[int, dict[str, Any], Any]] = [
        (-1, {}, 1),
        (-1, {"sex": "M"}, rows["sex"] == "M"),
    ]
    asked += [(0, {}, 1)] * (design.kind == "time")
    for place, within, members in asked:
        when = {"t": TIMES[place]} if design.kind == "time" else {}
        sides = {
            side: {"arm": arm} | when | within for side, arm in (("subgroup", "B"), ("versus", "A"))
        }
        try:
            total = totals.total(TotalRequest.model_validate({"functional": sides}))
        except InputError:
            found.append([np.nan] * 4)
            continue
        true = np.average(truth[place] @ [-1, 1], weights=weights * members)
        found.append(
            [
                total.estimate - true,
                total.standard_error,
                total.lower <= true <= total.upper,
                bool(total.warnings),
            ]
        )
    return {"answers": np.array(found, float)}


def main() -> None:
    study, _ = parse_study(__doc__)
    rows, is_missed = [], False
    for name, design in DESIGNS.items():
        runs = 3 if study.quick else design.runs
        results = study.run("totals-simulated", one_study, [(name, seed) for seed in range(runs)])
        by_answer = np.array([own["answers"] for own in results]).transpose(1, 2, 0)
        for what, (error, stated, holds, warned) in zip(
            ("overall", "men", "early"), by_answer, strict=False
        ):
            if np.isnan(error).all():
                rows.append([name, what, "", "", "", "100%"])
                continue
            bias, coverage = np.nanmean(error) / np.nanmean(stated), np.nanmean(holds)
            shares = (f"{share:.0%}" for share in (np.nanmean(warned), np.isnan(error).mean()))
            rows.append([name, what, f"{bias:+.2f}", f"{coverage:.3f}", *shares])
            is_missed |= (abs(bias) > MOST_BIAS or coverage < LEAST_COVERAGE) and np.nanmean(
                warned
            ) < 0.5
    header = [
        "design",
        "difference",
        "bias in standard errors",
        "coverage",
        "with a notice",
        "refused",
    ]
    print_table("Differences between arms", header, rows)
    if is_missed and not study.quick:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
