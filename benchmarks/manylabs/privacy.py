"""What a site's release gives away, and what differential privacy costs, on Many Labs 1."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from convert import define
from sklearn.metrics import roc_auc_score

from benchmarks.manylabs import membership
from benchmarks.manylabs.membership import RANDOMISED, halves
from benchmarks.manylabs.study_data import FACTS, Trial, read_trial
from benchmarks.reporting import print_table, with_error
from benchmarks.runner import Result, Study, parse_study
from benchmarks.site_learning import LEARNERS, as_manifest, site_function
from metahunt import MetaHunt, population_weights
from metahunt.errors import PolicyError
from metahunt.support.arrays import Array

EPSILONS = {f"ε = {epsilon}": epsilon for epsilon in (8, 3, 1)}
RELEASES = {"mean": [*LEARNERS, *EPSILONS], "cate": [*LEARNERS, "causal-forest", *EPSILONS]}
RANGES = {
    "female": (0, 1),
    "age": (10, 100),
    "white": (0, 1),
    "polideo": (0, 6),
    "american": (1, 11),
}


def release(question: dict[str, Any], trial: Trial, rows: pd.DataFrame, kind: str) -> Array:
    """Return the values of a learner, or of the private ridge, under the default policy."""
    if kind not in EPSILONS:
        return site_function(as_manifest(question), rows, kind)
    # These data are public, so their extremes can stand for the range of the questionnaire.
    ends = np.floor(trial.people["y"].min()), np.ceil(trial.people["y"].max())
    declared = {
        "outcome": {"column": "y", "range": tuple(map(float, ends))},
        "treatment": question["treatment"] and question["treatment"] | {"propensity": 0.5},
        "features": {name: {"range": RANGES[name]} for name in trial.features},
        "policy": {"epsilon": EPSILONS[kind]},
    }
    return site_function(as_manifest(question | declared), rows, "auto")


def attack(folder: Path, hypothesis: str, estimand: str, most_sites: int, every: int) -> Result:
    """Release from a random half of each site, and tell that half from the other by the release.

    The attacker knows every person's whole row, and chose a grid with a point for each. The plain
    attack ranks people by the release's squared error on them. The calibrated one first takes off
    the error of a model fitted to the other sites, which shows who is hard to predict anyway.
    """
    trial, found = read_trial(folder, hypothesis, estimand, most_sites), []
    features, turn = trial.imputed_features(), RANDOMISED.index(hypothesis)
    for site in range(turn % every, len(trial.observed), every):
        here, is_member, seen, expected = halves(trial, site, turn, estimand)
        rows = trial.people[here]
        points = pd.DataFrame(features[here], columns=trial.features).to_dict("list")
        question = define(hypothesis, hypothesis, estimand) | {"grid": {"points": points}}
        try:
            released = [release(question, trial, rows[is_member], k) for k in RELEASES[estimand]]
        except PolicyError:  # half of this site is too few
            continue
        errors, usual = (seen - released) ** 2, (seen - expected) ** 2
        scores = [[-error, usual - error] for error in errors]
        found.append([[roc_auc_score(is_member, score) for score in pair] for pair in scores])
    return {"auc": np.reshape(found, (-1, len(RELEASES[estimand]), 2))}


def accuracy(folder: Path, hypothesis: str, estimand: str, most_sites: int) -> Result:
    """Errors in a site's observed mean or effect, in standard deviations of those between sites.

    `own` is that of the site's release. `new` is that of the prediction from other sites'
    releases, over three folds of sites.
    """
    trial = read_trial(folder, hypothesis, estimand, most_sites)
    question, covariates = define(hypothesis, hypothesis, estimand), trial.covariates(0)[FACTS]
    files = [rows for _, rows in trial.people.groupby("site")]
    weights = np.array([population_weights(as_manifest(question), rows) for rows in files])
    sizes, folds = np.array([len(rows) for rows in files]), np.arange(len(files)) % 3
    own, new = [], []
    for kind in ["auto", *EPSILONS]:
        functions = np.array([release(question, trial, rows, kind) for rows in files])
        predicted = np.empty_like(functions)
        for held_out in (folds == fold for fold in range(3)):
            known = covariates[~held_out], functions[~held_out], weights[~held_out].mean(axis=0)
            model = MetaHunt(conformal="none").fit(*known, sizes[~held_out])
            predicted[held_out] = model.predict(covariates[held_out])
        own.append((functions * weights).sum(axis=1) - trial.observed)
        new.append((predicted * weights).sum(axis=1) - trial.observed)
    spread = trial.observed.std()
    return {"own": np.divide(own, spread), "new": np.divide(new, spread), "sizes": sizes}


def report(study: Study, folder: Path, estimand: str) -> None:
    hypotheses, most_sites = (RANDOMISED[1:3], 9) if study.quick else (RANDOMISED, 36)
    # Trees take ten fits for an effect, so there each hypothesis gets a share of the sites.
    every = 9 if study.quick else {"mean": 1, "cate": 4}[estimand]
    keys = [(hypothesis, estimand, most_sites) for hypothesis in hypotheses]
    results = study.run(
        "membership", lambda *key: attack(folder, *key), [(*k, every) for k in keys]
    )
    aucs = np.concatenate([result["auc"] for result in results])
    print_table(
        f"Membership inference on {len(aucs)} releases of a {estimand}: mean AUC (standard error)",
        ["release", "plain attack", "calibrated attack"],
        [[kind, *map(with_error, aucs[:, n].T)] for n, kind in enumerate(RELEASES[estimand])],
    )

    keys = keys[: 1 if study.quick else None]
    results = study.run("private-accuracy", lambda *key: accuracy(folder, *key), keys)

    def own_rmse(sites: slice) -> Array:
        errors = [result["own"][:, np.argsort(result["sizes"])[sites]] for result in results]
        return np.asarray(np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1)))

    new = np.mean([np.sqrt(np.mean(result["new"] ** 2, axis=1)) for result in results], axis=0)
    columns = [own_rmse(slice(most_sites // 2)), own_rmse(slice(-3, None)), new]
    print_table(
        f"Standardised RMSE of a {estimand}",
        ["release", "own, smaller half of sites", "own, three largest", "predicted for a new site"],
        [[kind, *(f"{c[n]:.2f}" for c in columns)] for n, kind in enumerate(["auto", *EPSILONS])],
    )


if __name__ == "__main__":
    study, folder = parse_study(__doc__, data="wide.csv and forests.npz")
    membership.report(study, folder)
    for estimand in RELEASES:
        report(study, folder, estimand)
