"""How often a wrong site is named, and an honest one: python -m benchmarks.wrong_sites

Agents answer for a pool of simulated sites, and for some of them again with a fault. Each run draws
a consortium from the pool, and puts one faulty release in it.
"""

import pickle
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.reporting import print_table
from benchmarks.runner import Result, Study, parse_study
from benchmarks.site_answers import published
from metahunt.errors import PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FitOptions
from metahunt_coordinator.fits import computing
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.policy import Policy

HONEST, COPY = "none", "another site's file"
Release = computing.Collected
_OF_EFFECTS = 0.2  # the sd between sites' effects, as a share of the effect
_FEATURES = {
    "age": {"range": [0, 120]},
    "weight": {"range": [0, 500]},
    "state": {"levels": ["alert", "drowsy", "coma"]},
}
FAULTS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    HONEST: lambda rows: rows,
    "outcome times 5": lambda rows: rows.assign(y=5 * rows["y"]),
    "outcome times 9": lambda rows: rows.assign(y=9 * rows["y"]),
    "reversed event": lambda rows: rows.assign(y=1 - rows["y"]),
    "swapped arms": lambda rows: rows.assign(arm=rows["arm"].map({"a": "b", "b": "a"})),
    "weight in pounds": lambda rows: rows.assign(weight=2.2 * rows["weight"]),
    COPY: lambda rows: rows,
}


@dataclass(frozen=True)
class Setting:
    """`level`, `effect` and the sd `between` sites are in log odds, log rates or people's sds.

    `pull` is how strongly a confounder leads to the second arm, where that is not randomised.
    """

    outcome: str
    level: float
    faults: tuple[str, ...] = ()
    estimand: str = "mean"
    effect: float = 0
    pull: float | None = None
    has_features: bool = True
    uncertainty: bool = True
    is_staggered: bool = False
    between: float = 0.25
    sizes: tuple[int, int] = (100, 1000)


_SCALED, _REVERSED, _SWAPPED = tuple(FAULTS)[1:3], ("reversed event",), ("swapped arms",)
SETTINGS = {
    "a mean": Setting("mean", 4, (*_SCALED, "weight in pounds", COPY)),
    "a mean near 0": Setting("mean", 0, _SCALED),
    "a count": Setting("count", 0.5, _SCALED),
    "a rate": Setting("rate", -1, _SCALED),
    "a risk of 10%": Setting("risk", -2.5, (*_REVERSED, "weight in pounds", COPY)),
    "a risk of 50%": Setting("risk", 0, _REVERSED),
    "a risk by two times": Setting("times", -1.5, _REVERSED),
    "a risk, no features": Setting("risk", -2.5, (*_REVERSED, COPY), has_features=False),
    "arms 1 sd apart": Setting("mean", 4, _SWAPPED, "arms", 1),
    "arms 0.6 sd apart": Setting("mean", 4, (*_SWAPPED, _SCALED[0]), "arms", 0.6),
    "an effect of 0.6 sd": Setting("mean", 4, (*_SWAPPED, _SCALED[0], COPY), "cate", 0.6),
    "arms 0.2 sd apart": Setting("mean", 4, _SWAPPED, "arms", 0.2),
    "arms, odds ratio 3": Setting("risk", -1, _SWAPPED, "arms", 1.1),
    "a mean, no curves": Setting("mean", 4, (_SCALED[0], COPY), uncertainty=False),
    "a risk, no curves": Setting("risk", -2.5, _REVERSED, uncertainty=False),
    "the times, with staggered entry": Setting("times", -1.5, _REVERSED, is_staggered=True),
    "skewed costs": Setting("cost", 5, _SCALED, sizes=(50, 1000)),
    "very unlike means": Setting("mean", 2, between=1),
    "very unlike rates": Setting("rate", -1, between=0.7),
    "very unlike risks": Setting("risk", -1.5, (), "arms", 0.3, between=0.8),
    "a risk of 3%, 60 people each": Setting("risk", -3.8, sizes=(60, 60)),
    "the same, no features": Setting("risk", -3.8, has_features=False, sizes=(60, 60)),
    "a rare count, small sites": Setting("count", -3, sizes=(40, 200)),
}
OBSERVED = {
    "means, arms": Setting("mean", 4, (), "arms", 0.3),
    "means, cate": Setting("mean", 4, (), "cate", 0.3),
    "risks, arms": Setting("risk", -1, (), "arms", 0.3),
    "rates, arms": Setting("rate", -1, (), "arms", 0.3),
}
PULLS = [0, 0.5, 1, 1.5, 2.5]


def manifest_of(setting: Setting) -> Manifest:
    event = {"levels": ["0", "1"]}
    outcomes: dict[str, dict[str, Any]] = {
        "risk": event,
        "times": event | {"time": "time", "times": [0.5, 1]},
        "rate": {"exposure": "time"},
    }
    analysis: dict[str, Any] = {
        "name": "simulated",
        "estimand": setting.estimand,
        "uncertainty": setting.uncertainty,
        "outcome": {"column": "y", **outcomes.get(setting.outcome, {})},
        "covariates": {"size": {"row_count": True}},
    }
    if setting.has_features:
        analysis |= {"features": _FEATURES, "grid": {"size": 200}}
    if setting.estimand != "mean":
        arms = {"column": "arm", "treated": "b", "control": "a"}
        analysis["treatment"] = arms | ({"propensity": 0.5} if setting.pull is None else {})
    if setting.pull is not None:
        analysis["confounders"] = {"severity": {}}
    return published(analysis)


def people_of(setting: Setting, random: np.random.Generator) -> pd.DataFrame:
    """Sites differ in size, case mix, level, slopes, effect and spread."""
    count, own = round(10 ** random.uniform(*np.log10(setting.sizes))), random.standard_normal(7)
    age = random.normal(60 + 4 * own[0], 12, count).clip(18, 100).round()
    weight = random.normal(78 + 4 * own[1], 14, count).clip(35, 200).round()
    state = random.choice(3, count, p=[0.75, 0.22, 0.03])
    severity = random.standard_normal(count)
    arm = random.random(count) < expit((setting.pull or 0) * severity)
    shape = (age - 60) / 20 + (weight - 78) / 60 + 0.6 * (state - 0.28) + 0.2 * severity
    shape *= (1 + 0.2 * own[2]) * (1 if setting.outcome == "risk" else 0.5)
    value = setting.level + setting.between * own[3] + shape
    value += arm * setting.effect * (1 + _OF_EFFECTS * own[4])
    span = random.uniform(0.2, 2, count) * np.exp(0.2 * own[5])
    if setting.outcome == "mean":
        y = (value + random.normal(0, np.exp(0.1 * own[6]), count)).round(2)
    elif setting.outcome == "cost":
        y = np.exp(value + random.standard_normal(count)).round(2)
    elif setting.outcome == "risk":
        y = random.binomial(1, expit(value))
    elif setting.outcome == "times":
        until = random.exponential(np.exp(-value))
        span = span if setting.is_staggered else np.minimum(random.exponential(10, count), 1)
        y, span = (until < span).astype(int), np.minimum(until, span)
    else:
        frailty = random.gamma(2, 0.5, count)
        y = random.poisson(np.exp(value) * frailty * (span if setting.outcome == "rate" else 1))
    words = {"state": np.array(["alert", "drowsy", "coma"])[state], "arm": np.where(arm, "b", "a")}
    numbers = {"age": age, "weight": weight, "severity": severity, "time": span, "y": y}
    return pd.DataFrame(words | numbers)


def release_of(manifest: Manifest, rows: pd.DataFrame, secret: bytes) -> Release | None:
    """Return None where the site's policy declines."""
    with TemporaryDirectory() as folder, suppress(PolicyError):
        rows.to_csv(file := Path(folder, "rows.csv"), index=False)
        own = answer_by(manifest, Recipe().changed(data=file), Policy(), secret)
        curves = np.array(own.errors or [], np.float32)
        return Release(np.array(own.values, float), curves, own.covariates, own.profile)
    return None


def arranged(manifest: Manifest, releases: Sequence[Release]) -> computing.Inputs:
    named = {f"s{place:04}": own for place, own in enumerate(releases)}
    return computing.arrange(manifest, named, FitOptions())


def named_in(doubts: Sequence[str]) -> set[int]:
    return {int(place) for place in re.findall(r'"s(\d{4})"', " ".join(doubts))}


def _setting(name: str, pull: float | None) -> Setting:
    return SETTINGS[name] if pull is None else replace(OBSERVED[name], pull=pull)


def _answers(name: str, pull: float | None, fault: str, count: int) -> Result:
    """Site n has the same people under each fault, and another key."""
    setting, found = _setting(name, pull), []
    manifest, seed = manifest_of(setting), [*SETTINGS, *OBSERVED].index(name)
    for site in range(count):
        rows = FAULTS[fault](people_of(setting, np.random.default_rng([seed, site])))
        secret = np.random.default_rng([seed, site, list(FAULTS).index(fault) + 1]).bytes(32)
        found.append(release_of(manifest, rows, secret))
    return {"releases": np.frombuffer(pickle.dumps(found), np.uint8)}


def pool_of(
    study: Study, name: str, fault: str, count: int, pull: float | None = None
) -> dict[int, Release]:
    (kept,) = study.run("wrong-sites", _answers, [(name, pull, fault, count)])
    found = pickle.loads(kept["releases"].tobytes())
    return {site: own for site, own in enumerate(found) if own}


def shares_named(
    study: Study, name: str, fault: str, n_sites: int, pool: int, runs: int
) -> tuple[float, float]:
    """Return the share of consortia in which the wrong site is named, and in which another is."""
    manifest, honest = manifest_of(SETTINGS[name]), pool_of(study, name, HONEST, pool)
    wrong = honest if fault == HONEST else pool_of(study, name, fault, pool // 4)
    random, found = np.random.default_rng(n_sites), []
    candidates = [site for site in wrong if site in honest]
    for run in range(runs):
        site = candidates[run % len(candidates)]
        rest = random.choice([own for own in honest if own != site], n_sites - 1, replace=False)
        rest[0] = site if fault == COPY else rest[0]
        named = named_in(arranged(manifest, [wrong[site], *map(honest.__getitem__, rest)]).doubts)
        culprits = set() if fault == HONEST else {0, 1} if fault == COPY else {0}
        found.append((0 in named, bool(named - culprits)))
    hits, alarms = np.mean(found, axis=0)
    return float(hits), float(alarms)


def share_told(study: Study, name: str, pull: float, pool: int, runs: int, *, old: bool) -> float:
    """Return the share of consortia of seven that are told of poor overlap."""
    releases = list(pool_of(study, name, HONEST, pool, pull).values())
    if old:  # as from agents of 0.2.0
        unsaid = {"poor_overlap": False}
        releases = [
            replace(own, profile=own.profile.model_copy(update=unsaid))
            for own in releases
            if own.profile
        ]
    manifest, random = manifest_of(_setting(name, pull)), np.random.default_rng(0)
    drawn = (random.choice(len(releases), 7, replace=False) for _ in range(runs))
    doubts = (arranged(manifest, [releases[site] for site in own]).doubts for own in drawn)
    return float(np.mean(["overlap poorly" in " ".join(own) for own in doubts]))


def _rows(study: Study, sizes: dict[int, int], pool: int) -> Iterator[list[str]]:
    for name, setting in SETTINGS.items():
        for fault in (HONEST, *setting.faults):
            found = (shares_named(study, name, fault, n, pool, runs) for n, runs in sizes.items())
            yield [name, fault, *(f"{own[fault == HONEST]:.0%}" for own in found)]


def main() -> None:
    study, _ = parse_study(__doc__)
    began = time.perf_counter()
    pool, sizes = (12, {7: 3}) if study.quick else (200, {5: 100, 7: 100, 20: 50, 100: 25})
    print_table(
        "Consortia in which the wrong site is named, or with no fault any site",
        ["study", "fault", *(f"{n} sites" for n in sizes)],
        list(_rows(study, sizes, pool)),
    )
    pool, runs, pulls = (8, 2, PULLS[::4]) if study.quick else (40, 100, PULLS)
    rows = [
        [name + ", agents of 0.2.0" * old]
        + [f"{share_told(study, name, pull, pool, runs, old=old):.0%}" for pull in pulls]
        for name, old in [*((name, False) for name in OBSERVED), ("risks, arms", True)]
    ]
    title = "Consortia of 7 told of poor overlap, by the log odds of treatment for one sd"
    print_table(title, ["study", *map(str, pulls)], rows)
    print(f"\n{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
