"""Methods that see only the sites' functions. A result is (sites, 3): estimate, lower, upper."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from convert import define

from benchmarks.manylabs.study_data import COVARIATES, read_trial
from benchmarks.runner import Result
from benchmarks.site_learning import as_manifest, site_function
from metahunt import MetaHunt, population_weights
from metahunt.arrays import Array
from metahunt.method.conformal import weighted_conformal_quantile
from metahunt.method.evaluation import BASELINES, baseline_interval
from metahunt.method.geometry import embed
from metahunt.method.intervals import kernel_weights
from metahunt.options import IntervalOptions


@dataclass(frozen=True)
class Federation:
    """`populations` holds each site's weights over the grid."""

    functions: Array
    populations: Array
    sizes: Array

    def fit(self, target: int, covariates: pd.DataFrame, model: MetaHunt) -> MetaHunt:
        """Fit on the other sites, under the norm of their average population."""
        rest = np.arange(len(self.sizes)) != target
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


def from_rows(
    folder: Path, hypothesis: str, estimand: str, most_sites: int, learner: str
) -> Result:
    """Both methods on one learner's functions; on the default learner's, all their variants."""
    trial = read_trial(folder, hypothesis, estimand, most_sites)
    manifest = as_manifest(define(hypothesis, hypothesis, estimand))
    files = [rows for _, rows in trial.people.groupby("site")]
    sites = Federation(
        np.array([site_function(manifest, rows, learner) for rows in files]),
        np.array([population_weights(manifest, rows) for rows in files]),
        np.array([float(len(rows)) for rows in files]),
    )
    results = defaultdict(list)
    for target in range(len(files)):
        covariates = trial.covariates(target)
        models = {"auto": MetaHunt(bounds=manifest.bounds)}
        if learner == "auto":
            models["paper"] = MetaHunt("paper")
        for name, model in models.items():
            results[name].append(
                sites.ends(target, covariates, sites.fit(target, covariates, model))
            )
        if learner == "auto":
            for name, ends in _variants(sites, target, covariates, models, estimand).items():
                results[name].append(ends)
    return {"observed": trial.observed, **results}


def _variants(
    sites: Federation,
    target: int,
    covariates: pd.DataFrame,
    models: dict[str, MetaHunt],
    estimand: str,
) -> Result:
    result: Result = {"auto, weighted": sites.ends(target, covariates, models["auto"], "kernel")}
    model, population = models["paper"], sites.populations[target]
    if estimand == "cate":  # as in the paper; but the target has no say in the choice
        search = MetaHunt("paper", select_covariates=True, conformal="none")
        chosen = sites.fit(target, covariates, search).covariates_
        result["chosen"] = np.isin(COVARIATES, chosen)
        covariates = covariates[chosen]
        model = sites.fit(target, covariates, MetaHunt("paper"))
        result["paper, selected covariates"] = sites.ends(target, covariates, model)
    result["paper, weighted"] = weighted = sites.ends(target, covariates, model, "kernel")

    fitted = model.model_
    similarity = kernel_weights(
        fitted, fitted.sites.encoding.encode(covariates.iloc[[target]], "W0"), 3
    )
    scores = np.abs(np.subtract(*fitted.calibration) @ population)
    width = weighted_conformal_quantile(scores, similarity[0], 0.05, own=0)
    result["paper, weighted without the target"] = weighted[0] + np.array([0, -width, width])

    points = embed(fitted.sites.functions, fitted.sites.grid_weights).points
    for name, aggregate in BASELINES.items():
        ends = baseline_interval(
            aggregate,
            fitted.sites,
            points,
            fitted.options,
            IntervalOptions(),
            lambda f: f @ population[:, None],
        )
        result[name.replace("_", " ")] = ends[:, 0]
    return result
