"""Methods that see only the sites' functions. A result is (sites, 3): estimate, lower, upper."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from convert import define

from benchmarks.manylabs.study_data import COVARIATES, FACTS, Trial, read_trial
from benchmarks.runner import Result
from benchmarks.site_learning import as_manifest, site_function
from metahunt import MetaHunt, population_weights
from metahunt.method.evaluation.refitted import BASELINES, baseline_interval
from metahunt.method.functionals import measure
from metahunt.method.intervals.conformal import kernel_weights
from metahunt.method.intervals.quantiles import weighted_conformal_quantile
from metahunt.method.options import IntervalOptions
from metahunt.method.sites.geometry import embed
from metahunt.support.arrays import Array, Indices


@dataclass(frozen=True)
class Federation:
    """`populations` holds each site's weights over the grid."""

    functions: Array
    populations: Array
    sizes: Array

    def fit(self, targets: int | Indices, covariates: pd.DataFrame, model: MetaHunt) -> MetaHunt:
        """Fit on the other sites, under the norm of their average population."""
        rest = ~np.isin(np.arange(len(self.sizes)), targets)
        norm = self.populations[rest].mean(axis=0)
        return model.fit(covariates[rest], self.functions[rest], norm, self.sizes[rest])

    def ends(
        self, target: int, covariates: pd.DataFrame, model: MetaHunt, adapt: str | None = None
    ) -> Array:
        row, population = covariates.iloc[[target]], self.populations[target]
        found = model.predict_interval(row, 0.05, "mean", population, adapt=adapt)
        return np.concatenate([found.estimate, found.lower, found.upper])


def fixed_forests(folder: Path, number: int, estimand: str, most_sites: int) -> Result:
    """Both methods on grf's forests, with the five covariates that come with them."""
    task, kept = {"mean": "mean", "cate": "ate"}[estimand], slice(most_sites)
    with np.load(folder / "forests.npz") as stored:
        counts, covariates = (
            stored["counts"][number, kept],
            pd.DataFrame(stored["covariates"][kept]),
        )
        sizes = counts.sum(axis=1, dtype=np.float64)
        sites = Federation(
            stored[f"functions_{task}"][number, kept], counts / sizes[:, None], sizes
        )
        result = {"observed": stored[f"observed_{task}"][number, kept]}
    for method in ("paper", "auto"):
        fits = (sites.fit(target, covariates, MetaHunt(method)) for target in range(len(sizes)))
        result[method] = [sites.ends(target, covariates, fit) for target, fit in enumerate(fits)]
    return result


def from_rows(folder: Path, hypothesis: str, estimand: str, most_sites: int) -> Result:
    """Both methods and their variants, on the functions of the sites' default learner."""
    trial = read_trial(folder, hypothesis, estimand, most_sites)
    sites, results = _federate(trial, hypothesis, estimand, "auto"), defaultdict(list)
    for target in range(len(trial.observed)):
        for name, ends in _variants(sites, target, trial.covariates(target), estimand).items():
            results[name].append(ends)
    return {"observed": trial.observed, **results}


def learner_error(
    folder: Path, hypothesis: str, estimand: str, most_sites: int, learner: str
) -> Result:
    """The default's standardised RMSE on one learner's functions, over six folds of sites."""
    trial = read_trial(folder, hypothesis, estimand, most_sites)
    sites, covariates = _federate(trial, hypothesis, estimand, learner), trial.covariates(0)[FACTS]
    folds, predicted = np.arange(len(covariates)) % 6, np.empty_like(sites.functions)
    for fold in range(6):
        model = sites.fit(np.flatnonzero(folds == fold), covariates, MetaHunt())
        predicted[folds == fold] = model.predict(covariates[folds == fold])
    errors = (predicted * sites.populations).sum(axis=1) - trial.observed
    return {"rmse": np.sqrt(np.mean(errors**2)) / trial.observed.std()}


def _federate(trial: Trial, hypothesis: str, estimand: str, learner: str) -> Federation:
    manifest = as_manifest(define(hypothesis, hypothesis, estimand))
    files = [rows for _, rows in trial.people.groupby("site")]
    return Federation(
        np.array([site_function(manifest, rows, learner) for rows in files]),
        np.array([population_weights(manifest, rows) for rows in files]),
        np.array([float(len(rows)) for rows in files]),
    )


def _variants(sites: Federation, target: int, covariates: pd.DataFrame, estimand: str) -> Result:
    def ends(model: MetaHunt, columns: list[str], adapt: str | None = None) -> Array:
        return sites.ends(target, covariates[columns], model, adapt)

    def paper(columns: list[str]) -> MetaHunt:
        return sites.fit(target, covariates[columns], MetaHunt("paper"))

    auto, chosen = sites.fit(target, covariates, MetaHunt()), COVARIATES
    result: Result = {"auto": ends(auto, chosen), "auto, weighted": ends(auto, chosen, "kernel")}
    result["auto, all covariates but shift"] = ends(
        sites.fit(target, covariates[FACTS], MetaHunt()), FACTS
    )
    if estimand == "cate":  # as in the paper; but the target has no say in the choice
        search = MetaHunt("paper", select_covariates=True, conformal="none")
        chosen = sites.fit(target, covariates, search).covariates_
        result["chosen"] = np.isin(COVARIATES, chosen)
    model, population = paper(chosen), sites.populations[target]
    result["paper"] = ends(model, chosen)
    result["paper, all covariates but shift"] = ends(paper(FACTS), FACTS)
    result["paper, weighted"] = weighted = ends(model, chosen, "kernel")

    fitted = model.model_
    similarity = kernel_weights(
        fitted, fitted.sites.encoding.encode(covariates[chosen].iloc[[target]], "W0"), 3
    )
    scores = np.abs(np.subtract(*fitted.calibration) @ population)
    width = weighted_conformal_quantile(scores, similarity[0], 0.05, own=0)
    result["paper, weighted without the target"] = weighted[0] + np.array([0, -width, width])

    points = embed(fitted.sites.functions, fitted.sites.grid_weights).points
    for name, aggregate in BASELINES.items():
        found = baseline_interval(
            aggregate,
            fitted.sites,
            points,
            fitted.options,
            IntervalOptions(),
            measure("mean", population),
        )
        result[name.replace("_", " ")] = found[:, 0]
    return result
