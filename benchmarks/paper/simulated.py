"""A paper's figures in simulated trials: python -m benchmarks.paper.simulated"""

import shutil
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.paper import gaps, pooled
from benchmarks.paper.fits import fit_of, tables_of
from benchmarks.reporting import print_table
from benchmarks.runner import Result, Study, parse_study
from metahunt.protocol.api import SummaryRequest

MOST_FOR_HAZARDS, MOST_FOR_COEFFICIENTS, MOST_FOR_CURVES = 0.3, (0.4, 1.25), 0.01
MOST_REJECTED, MOST_FROM_METAFOR = 0.07, 1e-4
TOTALS = {"totals": {"trustee": "office", "releases": False}}


@dataclass(frozen=True)
class Trial:
    """`ratio` is the arm's effect on the link's scale. Without a `chance`, it is confounded."""

    kind: str = "time"
    sites: int = 12
    sizes: tuple[int, int] = (60, 300)
    ratio: float = 1.0
    chance: float | None = 0.5
    features: int = 2
    visits: float = 0
    crossing: float = 0

    def analysis(self) -> dict[str, Any]:
        outcomes: dict[str, dict[str, Any]] = {
            "risk": {"levels": [0, 1]},
            "mean": {"range": [-20, 20]},
            "rate": {"range": [0, 1000], "exposure": "t"},
            "time": {"levels": [0, 1], "time": "t", "times": [1, 3], "hazard_ratio": True},
        }
        specs = [
            {"range": [-6, 6]},
            {"levels": ["a", "b", "c"]},
            {"range": [0, 60]},
            {"levels": ["no", "yes"]},
        ]
        return {
            "name": "simulated",
            "estimand": "arms",
            "uncertainty": True,
            "outcome": {"column": "y"} | outcomes[self.kind],
            "treatment": {"column": "arm", "arms": ["A", "B"], "propensity": self.chance},
            "features": {f"x{number}": specs[number % 4] for number in range(self.features)},
        }

    def rows(self, seed: int) -> pd.DataFrame:
        random = np.random.default_rng([23, seed])
        site = np.repeat(range(self.sites), random.integers(*self.sizes, self.sites))
        count, level = len(site), 0.4 * random.normal(size=self.sites)[site]
        # Features go together, and the third of every four is skewed.
        z = 0.5 * random.normal(size=count) + 0.87 * random.normal(size=(self.features, count))
        forms: list[Callable[[Any], Any]] = [
            lambda own: own.clip(-6, 6),
            lambda own: np.array(["a", "b", "c"])[np.digitize(own, [-0.2, 0.9])],
            lambda own: np.exp(1.5 + 0.6 * own).clip(0, 60),
            lambda own: np.where(own > 0.8, "yes", "no"),
        ]
        rows = {f"x{number}": forms[number % 4](own) for number, own in enumerate(z)}
        seen = [np.digitize(own, [-0.2, 0.9]) if n % 4 == 1 else own for n, own in enumerate(z)]
        frailty = 0.5 * np.sum(seen, axis=0) / max(self.features, 1) ** 0.7
        arm = random.random(count) < (self.chance or expit(frailty + level))
        linear, time = (
            level + frailty + np.log(self.ratio) * arm - 1.5,
            random.uniform(0.5, 2, count),
        )
        if self.kind == "time":
            event = (random.exponential(size=count) / np.exp(linear - 0.3)) ** (
                1 + self.crossing * arm
            )
            leaving = random.uniform(0.3, 6, count)
            y, time = event <= leaving, np.minimum(event, leaving)
            time = np.ceil(time / self.visits) * self.visits if self.visits else time
        elif self.kind == "risk":
            y = random.random(count) < expit(linear)
        else:
            y = (
                random.poisson(time * np.exp(linear))
                if self.kind == "rate"
                else random.normal(linear)
            )
        return pd.DataFrame(
            rows | {"site": site, "arm": np.where(arm, "B", "A"), "y": y * 1, "t": time}
        )


HAZARDS = {
    "a ratio of 0.5": Trial(ratio=0.5),
    "a ratio of 1": Trial(),
    "a ratio of 2": Trial(ratio=2),
    "0.7, with three sites": Trial(sites=3, ratio=0.7),
    "0.7, with 40 sites of 35 to 60": Trial(sites=40, sizes=(35, 60), ratio=0.7),
    "0.7, with a quarter treated": Trial(ratio=0.7, chance=0.25),
    "0.7, seen at visits": Trial(ratio=0.7, visits=0.5),
    "0.7, not randomised": Trial(ratio=0.7, chance=None),
}
COEFFICIENTS = {
    f"{kind}, {count} features{', not randomised' * (not chance)}": Trial(
        kind, 20, (100, 400), 0.7, chance, count
    )
    for kind, count, chance in [
        *(("risk", 8, 0.5), ("risk", 14, 0.5), ("risk", 14, None)),
        *(("time", 8, 0.5), ("time", 14, None), ("rate", 8, None), ("mean", 14, None)),
    ]
}
NOTHING_TO_FIND = {
    "a risk": (Trial("risk"), "ratio"),
    "a mean": (Trial("mean", ratio=2), "difference"),
    "a hazard": (Trial(), "hazard_ratio"),
    "a hazard, not randomised": (Trial(chance=None), "hazard_ratio"),
    "hazards that cross": (Trial(crossing=0.6), "hazard_ratio"),
}


def hazards(name: str, seed: int) -> Result:
    trial = HAZARDS[name]
    rows, analysis = trial.rows(seed), trial.analysis()
    summed, weights = fit_of(analysis | TOTALS, rows)
    # Cox's model with the arm alone is no reference where the arm is confounded.
    common = (
        gaps.of_the_common_hazard_ratio(fit_of(analysis, rows)[0], rows) if trial.chance else np.nan
    )
    total = gaps.of_the_total_hazard_ratio(summed, rows, weights)
    return {"gaps": [common, total, gaps.of_curves(summed, rows)]}


def coefficients(name: str, seed: int) -> Result:
    trial = COEFFICIENTS[name]
    fit, weights = fit_of(trial.analysis() | TOTALS, rows := trial.rows(seed))
    found = gaps.of_coefficients(fit, rows, weights)
    return {"gaps": [np.median(found), found.max(), gaps.of_counts(fit, rows)]}


def rejections(name: str, source: str, seed: int) -> Result:
    trial, scale = NOTHING_TO_FIND[name]
    fit = fit_of(trial.analysis() | (TOTALS if source == "totals" else {}), trial.rows(seed))[0]
    found = tables_of(fit, "subgroups", "effects", scale=scale)
    tests = found["subgroups"].groupby("feature")["p_interaction"].first() < 0.05
    return {"rejected": [*tests, "hazards_not_proportional" in [own.code for own in found.notices]]}


def few_sites(kind: str, scale: str, count: int, seed: int) -> Result:
    trial = Trial(kind, count, (150, 500), 0.7)
    fit, when = fit_of(trial.analysis(), trial.rows(seed))[0], {"t": 3} if kind == "time" else {}
    sides = [{"arm": arm} | ({} if scale == "hazard_ratio" else when) for arm in "BA"]
    asked = {"subgroup": sides[0], "versus": sides[1], "scale": scale}
    found, there = (
        fit.summary(SummaryRequest(functional=asked)),
        np.asarray if scale == "difference" else np.log,
    )
    sites = np.array([[own.estimate, own.standard_error] for own in found.sites], float)
    ours = [
        getattr(own, end) for own in (found, found.common) for end in ("estimate", "lower", "upper")
    ]
    return {"sites": np.c_[there(sites[:, 0]), sites[:, 1]], "ours": there(ours)}


def _of_hazards(study: Study) -> bool:
    rows, is_missed = [], False
    for name in HAZARDS:
        keys = [(name, seed) for seed in range(1 if study.quick else 10)]
        found = np.array([own["gaps"] for own in study.run("hazard ratios", hazards, keys)])
        pairs = zip(found.mean(axis=0), found.max(axis=0), (2, 2, 4), strict=True)
        rows.append([name, *(f"{mean:.{n}f}, {most:.{n}f}" for mean, most, n in pairs)])
        is_missed |= bool((found > [MOST_FOR_HAZARDS, MOST_FOR_HAZARDS, MOST_FOR_CURVES]).any())
    header = ["trial", "releases' common effect", "total", "crude curves"]
    print_table("Gaps from Cox's model and from Kaplan-Meier: the mean, the largest", header, rows)
    return bool(is_missed)


def _of_coefficients(study: Study) -> bool:
    rows, is_missed = [], False
    for name in list(COEFFICIENTS)[: 1 if study.quick else None]:
        keys = [(name, seed) for seed in range(1 if study.quick else 3)]
        worst = np.max(
            [own["gaps"] for own in study.run("coefficients", coefficients, keys)], axis=0
        )
        rows.append([name, f"{worst[0]:.2f}", f"{worst[1]:.2f}", f"{worst[2]:.0e}"])
        is_missed |= (worst > [*MOST_FOR_COEFFICIENTS, 1e-6]).any()
    header = ["trial", "median gap", "largest gap", "counts, means and spreads"]
    print_table("Coefficients, in the worst trial", header, rows)
    return bool(is_missed)


def _of_rejections(study: Study) -> bool:
    rows, is_missed = [], False
    for name in list(NOTHING_TO_FIND)[-1 if study.quick else 0 :]:
        is_null = not NOTHING_TO_FIND[name][0].crossing
        for source in ("totals", "releases"):
            keys = [
                (name, source, seed) for seed in range(1 if study.quick else 200 if is_null else 20)
            ]
            shares = np.mean(
                [own["rejected"] for own in study.run("tests", rejections, keys)], axis=0
            )
            rows.append([name, source, *(f"{own:.1%}" for own in shares)])
            is_missed |= is_null and shares.max() > MOST_REJECTED
    header = [
        "outcome",
        "from",
        "interaction, a number",
        "three levels",
        "hazards not proportional",
    ]
    print_table(
        "Tests that reject. Only the hazards that cross have anything to find", header, rows
    )
    return bool(is_missed)


def _of_few_sites(study: Study) -> bool:
    if not shutil.which("Rscript"):
        print("\nR is absent, so there is no comparison with metafor.")
        return False
    rows, is_missed = [], False
    for asked in [
        ("mean", "difference"),
        ("risk", "difference"),
        ("risk", "ratio"),
        ("time", "hazard_ratio"),
    ]:
        keys = [
            (*asked, count, seed) for count in (2, 3, 4) for seed in range(1 if study.quick else 5)
        ]
        found = study.run("few sites", few_sites, keys)
        apart = np.abs(
            [own["ours"] for own in found] - pooled.metafor([own["sites"] for own in found])
        )
        rows.append([*asked, *(f"{own.max():.0e}" for own in np.split(apart, 2, axis=1))])
        is_missed |= apart.max() > MOST_FROM_METAFOR
    header = ["outcome", "scale", "summary", "common effect"]
    print_table(
        "Two to four sites: the largest gap from metafor in an estimate or an end", header, rows
    )
    return bool(is_missed)


def main() -> None:
    study, _ = parse_study(__doc__)
    warnings.simplefilter("ignore")
    missed = [
        part(study) for part in (_of_few_sites, _of_hazards, _of_coefficients, _of_rejections)
    ]
    if any(missed) and not study.quick:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
