"""The paper's simulation, with its method beside the default: python -m benchmarks.simulation"""

from functools import partial
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from benchmarks.paper_design import bases, draw_people, draw_sites, forest_sites, grid
from benchmarks.reporting import print_table, ratio_with_error, with_error
from benchmarks.runner import Result, Study, load, parse_study
from benchmarks.simulation_plots import plot_choice_of_k, plot_examples, plot_growth, plot_intervals
from benchmarks.site_learning import LEARNERS, as_manifest, site_function
from metahunt import MetaHunt
from metahunt.support.arrays import Array

YARDSTICK = "paper, true K, fSPA"
METHODS: dict[str, dict[str, Any]] = {
    YARDSTICK: {"method": "paper", "n_bases": 4, "denoise": False},
    "paper, fSPA": {"method": "paper", "denoise": False},
    "paper, d-fSPA": {"method": "paper"},
    "paper, true K, d-fSPA, split": {"method": "paper", "n_bases": 4, "conformal": "split"},
    "auto": {},
    "auto, split": {"conformal": "split"},
}
SIZES_OF_K = (2, 4, 6, 8)


def targets(run: int, n_points: int) -> tuple[Array, Array]:
    covariates, weights = draw_sites(100, np.random.default_rng([2, run]))
    return covariates, weights @ bases(grid(n_points))


def compare_methods(study: Study, run: int, n_sites: int, n_points: int) -> Result:
    sites = load(study.path("forest sites", run, n_sites, n_points))
    (covariates, truth), result = targets(run, n_points), {"truth": targets(run, n_points)[1][:6]}
    for name, settings in METHODS.items():
        model = MetaHunt(**settings, random_state=run).fit(sites["covariates"], sites["functions"])
        found = model.predict_interval(covariates)
        parts: Result = {
            "mse": np.mean((found.estimate - truth) ** 2),
            "coverage": np.mean((found.lower <= truth) & (truth <= found.upper), axis=0),
            "length": np.mean(found.upper - found.lower, axis=0),
            "n_bases": model.n_bases_,
            "denoised": model.radius_ is not None,
            "cv": [model.cv_error_.get(size, np.nan) for size in range(1, 11)],
            "reconstruction": [model.reconstruction_error_[size] for size in range(1, 11)],
            "examples": np.array([found.estimate, found.lower, found.upper])[:, : 6 * (run == 0)],
        }
        result |= {f"{name}: {part}": value for part, value in parts.items()}
    return result


def error_by_size(study: Study, n_sites: int, run: int, per_run: int, n_points: int) -> Result:
    """More sites than one run has come from the next runs, which no other task then uses."""
    span = ceil(n_sites / per_run)
    runs = [
        load(study.path("forest sites", span * run + k, per_run, n_points)) for k in range(span)
    ]
    W, F = (np.vstack([r[part] for r in runs])[:n_sites] for part in ("covariates", "functions"))
    radius = pdist(F).max() / np.sqrt(n_points) / (0.2 * (n_sites - 100) + 10)  # the paper's rule
    models = {f"K = {k}": MetaHunt("paper", k, radius=radius, conformal="none") for k in SIZES_OF_K}
    covariates, truth = targets(run, n_points)
    return {
        name: np.mean((model.fit(W, F).predict(covariates) - truth) ** 2)
        for name, model in (models | {"auto": MetaHunt(conformal="none")}).items()
    }


def compare_learners(run: int, n_sites: int, n_points: int) -> Result:
    random, x = np.random.default_rng([3, run]), grid(n_points)
    W, weights = draw_sites(n_sites, random)
    files = [
        pd.DataFrame(np.transpose(draw_people(site, random)), columns=["x", "y"])
        for site in weights
    ]
    question = {"name": "simulation", "estimand": "mean", "outcome": {"column": "y"}}
    manifest = as_manifest(
        question | {"features": {"x": {}}, "grid": {"points": {"x": x.tolist()}}}
    )
    (covariates, truth), result = targets(run, n_points), {}
    for learner in LEARNERS:
        F = np.array([site_function(manifest, rows, learner) for rows in files])
        predicted = [MetaHunt(method).fit(W, F).predict(covariates) for method in ("paper", "auto")]
        errors = [F - weights @ bases(x), *(values - truth for values in predicted)]
        result[learner] = [np.mean(error**2) for error in errors]
    return result


def main() -> None:
    study, _ = parse_study(__doc__)
    n_runs, n_sites, n_points = (2, 64, 30) if study.quick else (200, 100, 1000)
    keys = [(run, n_sites, n_points) for run in range(n_runs)]
    study.run("forest sites", forest_sites, keys)
    runs = study.run("methods", partial(compare_methods, study), keys)
    results = {
        key: np.array([run[key] for run in runs]) for key in runs[0] if "examples" not in key
    }

    def measures(name: str) -> list[str]:
        mse, length = results[f"{name}: mse"], results[f"{name}: length"].mean(axis=1)
        return [
            with_error(mse, 2),
            ratio_with_error(mse, results[f"{YARDSTICK}: mse"]),
            with_error(results[f"{name}: coverage"].mean(axis=1), 4),
            with_error(length, 2),
            ratio_with_error(length, results[f"{YARDSTICK}: length"].mean(axis=1)),
        ]

    header = ["method", "MSE", "ratio", "coverage", "length", "ratio"]
    print_table("Against the true function", header, [[name, *measures(name)] for name in METHODS])
    chosen = [
        [n, *np.bincount(results[f"{n}: n_bases"], minlength=11)[2:]]
        for n in METHODS
        if "K" not in n
    ]
    print_table("How often each K is chosen", ["method", *map(str, range(2, 11))], chosen)
    print(
        f"\nDenoising left enough sites in {results['paper, d-fSPA: denoised'].mean():.0%} of runs."
    )

    growth = {}
    for size in (60, 64) if study.quick else (60, 100, 200, 400):
        tasks = [(size, run, n_sites, n_points) for run in range(n_runs // ceil(size / n_sites))]
        growth[size] = study.run(f"{size} sites", partial(error_by_size, study), tasks)
    names = list(growth[60][0])
    rows = [[m, *(with_error([r[n] for r in rs], 2) for n in names)] for m, rs in growth.items()]
    print_table("MSE by the number of sites", ["m", *names], rows)

    tasks_of_learners = [
        (run, 12 if study.quick else n_sites, n_points) for run in range(min(n_runs, 10))
    ]
    learnt = study.run("simulated learners", compare_learners, tasks_of_learners)
    rows = [
        [n, *(with_error(e, 2) for e in np.transpose([r[n] for r in learnt]))] for n in LEARNERS
    ]
    print_table("MSE by site learner", ["learner", "a site's own", "paper", "auto"], rows)

    plot_choice_of_k(results, study.out / "choice-of-k.png")
    plot_growth(growth, study.out / "error-by-sites.png")
    plot_intervals(results, grid(n_points), study.out / "intervals-along-x.png")
    plot_examples(runs[0], grid(n_points), study.out / "example-intervals.png")


if __name__ == "__main__":
    main()
