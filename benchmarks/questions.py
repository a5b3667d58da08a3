"""Bias and coverage with confounding, censoring and rare events: python -m benchmarks.questions

Agents answer for a pool of simulated sites. Each run fits some that are drawn from the pool.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.reporting import print_table
from benchmarks.runner import Result, Study, parse_study
from benchmarks.site_answers import site_answer
from metahunt import MetaHunt
from metahunt.errors import PolicyError
from metahunt.method.functionals import Contrast, Functional, SubgroupMean
from metahunt.protocol.analysis.grid import Grid
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array
from metahunt_site.disclosure.policy import Policy

SITES_A_FIT, _SITES_A_TASK = 30, 100
_TIMES, _RATIO, _OF_SEVERITY, _OF_SEX, _OF_SITES, _OF_EFFECTS = [0.5, 1.0], 0.7, 0.5, 0.4, 0.2, 0.1
_ARMS = ["usual", "new"]


@dataclass(frozen=True)
class Setting:
    """`hazard` is the control's, and `pull` is how strongly severity leads to treatment."""

    hazard: float
    pull: float = 0
    dropout: float = 0
    is_rate: bool = False


SETTINGS = {
    "confounded": Setting(0.3, pull=0.8),
    "a third censored": Setting(0.3, dropout=0.47),
    "rare events": Setting(0.02),
    "all three": Setting(0.02, pull=0.8, dropout=0.41),
    "confounded rates": Setting(0.1, pull=0.8, is_rate=True),
}
ASKED = ["usual", "new", "difference", "ratio"]


def manifest_of(setting: Setting) -> Manifest:
    outcome: dict[str, Any] = {"levels": ["0", "1"], "time": "time", "times": _TIMES}
    outcome = {"exposure": "time"} if setting.is_rate else outcome
    strata = {"arm": _ARMS} | ({} if setting.is_rate else {"time": _TIMES})
    return Manifest.model_validate(
        {
            "name": "simulated",
            "estimand": "arms",
            "uncertainty": True,
            "outcome": {"column": "event", **outcome},
            "treatment": {
                "column": "arm",
                "arms": _ARMS,
                "propensity": None if setting.pull else 0.5,
            },
            "features": {"sex": {"levels": ["F", "M"]}},
            "confounders": {"severity": {}} if setting.pull else {},
            "grid": Grid(points={"sex": ["F", "M"]}).crossed_with(strata),
            "published_at": "2026-01-01T00:00:00Z",
        }
    )


def hazards(setting: Setting, site: Array, severity: Array, male: Any) -> Array:
    """Return (2, people). `site` holds its departures in level and in effect."""
    usual = setting.hazard * np.exp(
        _OF_SITES * site[0] + _OF_SEVERITY * severity + _OF_SEX * (male - 0.5)
    )
    return np.array([usual, usual * _RATIO * np.exp(_OF_EFFECTS * site[1])])


def true_values(setting: Setting, site: Array) -> Array:
    """Return each arm's risk by the last time, or its rate, by quadrature over the people."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    rates = hazards(setting, site, np.tile(nodes, 2), np.repeat([0, 1], 20))
    values = rates if setting.is_rate else 1 - np.exp(-rates * _TIMES[-1])
    return np.asarray(np.average(values, axis=1, weights=np.tile(weights, 2)))


def people_of(setting: Setting, site: Array, random: np.random.Generator) -> pd.DataFrame:
    count = int(np.exp(random.uniform(np.log(60), np.log(500))))
    severity, male = random.standard_normal(count), random.integers(2, size=count)
    arm = (random.random(count) < expit(setting.pull * severity)).astype(int)
    rate = hazards(setting, site, severity, male)[arm, np.arange(count)]
    if setting.is_rate:
        event = random.poisson(rate * (time := random.uniform(0.2, 2, count)))
    else:
        end = np.minimum(random.exponential(1, count) / max(setting.dropout, 1e-9), _TIMES[-1])
        time = np.minimum(end, random.exponential(1 / rate))
        event = (time < end).astype(int)
    columns = {"arm": np.array(_ARMS)[arm], "sex": np.array(["F", "M"])[male], "severity": severity}
    return pd.DataFrame(columns | {"time": time, "event": event})


def releases(name: str, batch: int) -> Result:
    setting, random = SETTINGS[name], np.random.default_rng([batch, list(SETTINGS).index(name)])
    manifest, found = manifest_of(setting), []
    for site in random.standard_normal((_SITES_A_TASK, 2)):
        people = people_of(setting, site, random)
        try:
            answer = site_answer(manifest, people, "auto", Policy())
        except PolicyError:
            continue
        censored = np.mean((people["event"] == 0) & (people["time"] < _TIMES[-1]))
        values = np.array(answer.values, float)
        found.append((values, answer.errors, len(people), true_values(setting, site), censored))
    names = ["values", "errors", "sizes", "truths", "censored"]
    return dict(zip(names, map(np.array, zip(*found, strict=True)), strict=True))


def measure(study: Study, name: str, batches: int, runs: int) -> pd.DataFrame:
    """Return a row for each of `ASKED`. The bias is in standard errors of one run's summary."""
    parts = study.run("questions", releases, [(name, batch) for batch in range(batches)])
    pool = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    grid = pd.DataFrame(manifest_of(SETTINGS[name]).grid.points).drop(columns="sex")
    is_last = grid["time"] == _TIMES[-1] if "time" in grid else True
    usual, new = (((grid["arm"] == arm) & is_last).to_numpy() for arm in _ARMS)
    functionals: list[Functional] = [SubgroupMean(usual), SubgroupMean(new)]
    functionals += [Contrast(new, usual, scale) for scale in ASKED[2:]]
    random, ends = np.random.default_rng(0), []
    for _ in range(runs):
        own = random.choice(len(pool["sizes"]), SITES_A_FIT, replace=False)
        model = MetaHunt(bounds=manifest_of(SETTINGS[name]).bounds).fit(
            np.empty((SITES_A_FIT, 0)),
            pool["values"][own],
            sample_sizes=pool["sizes"][own],
            errors=pool["errors"][own],
            strata=grid,
        )
        for functional in functionals:
            summary = model.summary(functional)
            true = model.predict_interval(np.empty((1, 0)), functional=functional, cover="truth")
            ends.append([summary.estimate, summary.lower, summary.upper, *true.lower, *true.upper])
    found = np.reshape(ends, (runs, len(ASKED), 5)).transpose(2, 0, 1)
    overall, each = _asked_of(pool["truths"].mean(axis=0)), _asked_of(pool["truths"].T)
    errors = np.column_stack([(found[0] - overall)[:, :3], np.log(found[0, :, 3] / overall[3])])
    return pd.DataFrame(
        {
            "truth": overall,
            "bias": errors.mean(axis=0) / errors.std(axis=0),
            "its error": np.sqrt(SITES_A_FIT / len(pool["sizes"]) + 1 / runs),
            "summary covers": ((found[1] <= overall) & (overall <= found[2])).mean(axis=0),
            "truth covers": ((found[3, ..., None] <= each) & (each <= found[4, ..., None])).mean(
                axis=(0, 2)
            ),
            "censored": pool["censored"].mean() * (not SETTINGS[name].is_rate),
        },
        ASKED,
    )


def _asked_of(arms: Array) -> Array:
    return np.array([*arms, arms[1] - arms[0], arms[1] / arms[0]])


def main() -> None:
    study, _ = parse_study(__doc__)
    warnings.simplefilter("ignore")  # thousands of fits would repeat the same few
    batches, runs = (1, 5) if study.quick else (40, 500)
    more = {"all three": 1 if study.quick else 3}  # its estimates are the most skewed
    tables = {name: measure(study, name, batches * more.get(name, 1), runs) for name in SETTINGS}
    rows = [
        [name, asked, *(f"{value:.3f}" for value in row)]
        for name, table in tables.items()
        for asked, row in table.iterrows()
    ]
    header = ["sites", "of", *next(iter(tables.values())).columns]
    print_table(f"Summaries of {SITES_A_FIT} sites, with 95% intervals", header, rows)


if __name__ == "__main__":
    main()
