"""Target models on simulated sites: python -m benchmarks.target_models"""

import time
import warnings
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from benchmarks.reporting import print_table
from benchmarks.runner import Result, parse_study
from benchmarks.site_answers import fitted, published, site_answer
from metahunt import TargetModel
from metahunt.errors import PolicyError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Array
from metahunt.target.building import for_target
from metahunt_site.disclosure.answer import Answer
from metahunt_site.disclosure.policy import Policy

OWN_ROWS = (0, 10, 20, 50, 200)
KINDS = ("mean", "risk", "effect")
# The standard deviation of the sites' levels; their slopes differ by a third as much.
SPREADS = {"alike": 0.0, "differ": 0.6}
_LEVELS = {"sex": ["F", "M"], "kind": ["a", "b", "c"]}


def manifest_of(kind: str) -> Manifest:
    treatment = {"column": "t", "treated": "1", "control": "0", "propensity": 0.5}
    return published(
        {
            "name": "simulated",
            "estimand": "cate" if kind == "effect" else "mean",
            "uncertainty": True,
            "outcome": {"column": "y", "levels": ["0", "1"] if kind == "risk" else None},
            "treatment": treatment if kind == "effect" else None,
            "features": {"age": {"range": [20, 100]}, "dose": {"range": [0, 10]}}
            | {name: {"levels": levels} for name, levels in _LEVELS.items()},
            "covariates": {"w": {"range": [-1, 1]}},
        }
    )


def draw_site(spread: float, random: np.random.Generator) -> Array:
    """Return its covariate, and its own departures in level and in two slopes."""
    return np.append(random.uniform(-1, 1), spread * random.standard_normal(3) * [1, 1 / 3, 1 / 3])


def draw_people(kind: str, site: Array, count: int, random: np.random.Generator) -> pd.DataFrame:
    people = pd.DataFrame(
        {"age": random.normal(65, 12, count).clip(20, 100), "dose": random.uniform(0, 10, count)}
        | {name: random.choice(levels, count) for name, levels in _LEVELS.items()}
    )
    age, male = (people["age"] - 65) / 12, (people["sex"] == "M") - 0.5
    truth = 0.4 * site[0] + site[1] + (0.7 + site[2]) * age + (0.5 + site[3]) * male
    truth += 0.1 * age**2 + 0.3 * np.sin(people["dose"] / 2) + 0.5 * (people["kind"] == "c")
    people = people.assign(w=site[0], t=random.integers(2, size=count), truth=truth)
    if kind == "risk":
        return people.assign(
            truth=expit(truth - 1), y=1 * (random.random(count) < expit(truth - 1))
        )
    signal = age + people["t"] * truth if kind == "effect" else truth
    return people.assign(y=signal + random.standard_normal(count))


def learnt_from(kind: str, known: pd.DataFrame, new: pd.DataFrame) -> Array:
    """An additive ridge or logistic regression of the rows, with splines once there are many."""
    if kind == "effect":
        if known["t"].value_counts().reindex([0, 1]).fillna(0).min() < 3:
            return np.zeros(len(new))
        arms = [learnt_from("mean", known[known["t"] == arm], new) for arm in (0, 1)]
        return np.asarray(arms[1] - arms[0])
    if known["y"].nunique() < 2:
        return np.full(len(new), known["y"].mean())
    numeric = (
        SplineTransformer(n_knots=4, extrapolation="linear")
        if len(known) > 500
        else StandardScaler()
    )
    columns = make_column_transformer(
        (numeric, ["age", "dose"]),
        (OneHotEncoder(handle_unknown="ignore"), list(_LEVELS)),
        ("passthrough", ["w"]),
    )
    if kind == "risk":
        model = make_pipeline(
            columns, LogisticRegression(C=10 if len(known) > 500 else 0.3, solver="newton-cholesky")
        )
        return np.asarray(model.fit(known, known["y"]).predict_proba(new)[:, 1])
    return np.asarray(
        make_pipeline(columns, RidgeCV(np.logspace(-2, 3, 11))).fit(known, known["y"]).predict(new)
    )


def one_run(kind: str, spread: str, n_sites: int, run: int, n_targets: int = 12) -> Result:
    """Return, by target and number of own rows: squared errors, coverage and length."""
    random = np.random.default_rng([14, KINDS.index(kind), n_sites, run])
    manifest, everyone = manifest_of(kind), []
    answers: list[Answer] = []
    while len(answers) < n_sites:
        site = draw_site(SPREADS[spread], random)
        people = draw_people(
            kind, site, int(np.exp(random.uniform(np.log(60), np.log(500)))), random
        )
        try:
            answers.append(
                site_answer(manifest, people, "auto", Policy(), covariates={"w": site[0]})
            )
        except PolicyError:
            continue
        everyone.append(people)
    fit, scores, tested = fitted(manifest, answers), [], []
    for _ in range(n_targets):
        site = draw_site(SPREADS[spread], random)
        own, new = (draw_people(kind, site, count, random) for count in (max(OWN_ROWS), 400))
        model = TargetModel(for_target(manifest, fit, "simulated", {"w": site[0]}))
        tested.append(new.assign(ours=model.predict(new)["estimate"]))
        for count in OWN_ROWS:
            found, truth = model.update(own[:count]).predict(new), new["truth"]
            alone = learnt_from(kind, own[:count], new) if count else np.nan
            errors = [np.mean((guess - truth) ** 2) for guess in (found["estimate"], alone)]
            scores.append(
                [
                    *errors,
                    truth.between(found["lower"], found["upper"]).mean(),
                    (found["upper"] - found["lower"]).mean(),
                ]
            )
    new = pd.concat(tested)
    guesses = new["ours"], learnt_from(kind, pd.concat(everyone), new)
    explained = [new["truth"].var() - np.mean((guess - new["truth"]) ** 2) for guess in guesses]
    return {"scores": np.reshape(scores, (n_targets, len(OWN_ROWS), -1)), "explained": explained}


def speed(count: int) -> Result:
    """Time `predict` on a file, and pandas reading it, by turns."""
    manifest, random = manifest_of("risk"), np.random.default_rng(0)
    sites = [draw_site(0.3, random) for _ in range(8)]
    answers = [
        site_answer(
            manifest,
            draw_people("risk", site, 300, random),
            "auto",
            Policy(),
            covariates={"w": site[0]},
        )
        for site in sites
    ]
    model = TargetModel(for_target(manifest, fitted(manifest, answers), "simulated", {"w": 0.0}))
    with TemporaryDirectory() as folder:
        people = draw_people("risk", sites[0], count, random)[list(manifest.features)]
        people.round(1).to_csv(file := Path(folder, "people.csv"), index=False)
        steps: list[Any] = [pd.read_csv, model.predict]
        seconds = []
        for step in steps * 5:
            start = time.process_time()
            step(file)
            seconds.append(time.process_time() - start)
    return {"seconds": np.median(np.reshape(seconds, (-1, 2)), axis=0)}


def main() -> None:
    study, _ = parse_study(__doc__)
    warnings.simplefilter("ignore")
    reading, predicting = speed(count := 2000 if study.quick else 100_000)["seconds"]
    print(
        f"Predicting for {count:,} people takes {predicting:.2f} s, {predicting / reading:.1f} "
        "times pandas.read_csv."
    )
    rows, runs = [], range(1 if study.quick else 10)
    for setting in product(KINDS, SPREADS, [8] if study.quick else [10, 40]):
        results = study.run("target models", one_run, [(*setting, run) for run in runs])
        ours, alone, covered, length = (
            np.concatenate([own["scores"] for own in results]).mean(axis=0).T
        )
        explained = np.sum([own["explained"] for own in results], axis=0)
        cells = [
            f"{one / ours[0]:.2f} / {other / ours[0]:.1f}"
            for one, other in zip(ours[1:], alone[1:], strict=True)
        ]
        ends = f"{covered[0]:.3f}", f"{covered[1:].min():.3f}", f"{length[-1] / length[0]:.2f}"
        rows.append([*setting, f"{explained[0] / explained[1]:.2f}", *cells, *ends])
    header = [
        "kind",
        "sites",
        "number",
        "R² over pooled",
        *(f"{count} rows" for count in OWN_ROWS[1:]),
    ]
    header += ["coverage before", "lowest after", "length at 200"]
    print_table("Squared errors, updated / own rows alone, over the prediction's", header, rows)


if __name__ == "__main__":
    main()
