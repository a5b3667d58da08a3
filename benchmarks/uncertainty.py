"""What `uncertainty = true` changes, with the agent's own learner.

Run from the repository's root: python -m benchmarks.uncertainty MANY_LABS_FOLDER
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.manylabs.paired import HYPOTHESES, federation_errors
from benchmarks.paper_design import draw_people, draw_sites, grid
from benchmarks.reporting import print_table, with_error
from benchmarks.runner import Result, parse_study
from benchmarks.simulation import targets
from benchmarks.site_answers import site_answer
from benchmarks.site_learning import as_manifest, fit_arguments, site_function
from metahunt import Contrast, MetaHunt
from metahunt_site.disclosure.policy import Policy

QUESTION: dict[str, Any] = {"name": "simulation", "estimand": "mean", "outcome": {"column": "y"}}
ALPHAS = (0.05, 0.2)


def simulation_errors(run: int, n_sites: int, n_points: int) -> Result:
    """The paper's simulation, with the same people as in `benchmarks.simulation`."""
    random, x = np.random.default_rng([3, run]), grid(n_points)
    W, weights = draw_sites(n_sites, random)
    files = [
        pd.DataFrame(np.transpose(draw_people(w, random)), columns=["x", "y"]) for w in weights
    ]
    question = QUESTION | {"features": {"x": {}}, "grid": {"points": {"x": x.tolist()}}}
    plain, unbiased = (as_manifest(question | {"uncertainty": asked}) for asked in (False, True))
    answers = [site_answer(unbiased, rows, "auto", Policy()) for rows in files]
    models = (
        MetaHunt().fit(W, [site_function(plain, rows, "auto") for rows in files]),
        MetaHunt().fit(W, **fit_arguments(answers)),
    )
    covariates, truth = targets(run, n_points)
    return {"errors": [np.mean((model.predict(covariates) - truth) ** 2) for model in models]}


def rare_level_sites(number: int) -> Result:
    """Every fourth site has enough people at the level "rare". At the others it is a gap."""
    random = np.random.default_rng([4, number])
    size, covariate = random.integers(80, 400), random.normal()
    is_rare = np.arange(size) < (size // 4 if number % 4 == 0 else random.integers(6))
    age = random.uniform(20, 80, size)
    extra = 1 + 0.3 * covariate + random.normal(0, 0.3)
    y = 0.5 * covariate + age / 30 + extra * is_rare + random.normal(random.normal(0, 0.3), 1, size)
    rows = pd.DataFrame({"age": age, "kind": np.where(is_rare, "rare", "usual"), "y": y})
    points = {"age": [20.0, 50.0, 80.0] * 2, "kind": ["rare"] * 3 + ["usual"] * 3}
    features = {"age": {}, "kind": {"levels": ["rare", "usual"]}}
    question = QUESTION | {"uncertainty": True, "features": features, "grid": {"points": points}}
    return fit_arguments([site_answer(as_manifest(question), rows, "auto", Policy())]) | {
        "W": [[covariate]]
    }


def contrast_coverage(sites: Result, run: int, n_sites: int) -> Result:
    """Fit on some of the sites. Cover the own contrast of all others that have the level."""
    order = np.random.default_rng([5, run]).permutation(len(sites["W"]))
    has_level = ~np.isnan(sites["F"][order, 0])
    fitted = np.r_[order[has_level][: n_sites // 4], order[~has_level][: 3 * n_sites // 4]]
    new, rare = order[has_level][n_sites // 4 :], np.arange(6) < 3
    model = MetaHunt().fit(**{name: part[fitted] for name, part in sites.items()})
    own = sites["F"][new] @ np.where(rare, 1, -1) / 3
    found = [model.predict_interval(sites["W"][new], a, Contrast(rare, ~rare)) for a in ALPHAS]
    return {"covered": [np.mean((f.lower <= own) & (own <= f.upper)) for f in found]}


def _paired(label: str, results: list[Result]) -> list[str]:
    without, unbiased = np.array([result["errors"] for result in results]).T
    return [label, *map(with_error, (without, unbiased, unbiased - without))]


def main() -> None:
    study, folder = parse_study(__doc__, data="wide.csv")
    runs = product(range(2), [12], [30]) if study.quick else product(range(10), [100], [1000])
    rows = [_paired("simulation, MSE", study.run("unbiased simulation", simulation_errors, runs))]
    names, most = (["sunk", "flag"], 12) if study.quick else (list(HYPOTHESES), 36)
    for estimand in ("mean", "cate"):
        found = study.run(
            "unbiased labs", partial(federation_errors, folder), product(names, [estimand], [most])
        )
        rows.append(_paired(f"Many Labs, {estimand}, RMSE", found))
    print_table("The default's error", ["study", "without", "with", "difference"], rows)

    n_drawn, n_runs = (100, 3) if study.quick else (2000, 200)
    drawn = study.run("rare level", rare_level_sites, product(range(n_drawn)))
    sites = {name: np.concatenate([site[name] for site in drawn]) for name in drawn[0]}
    keys = product(range(n_runs), [76])  # 19 have the level, which makes both levels exact
    found = study.run("rare contrast", partial(contrast_coverage, sites), keys)
    print_table(
        "Coverage of a contrast whose level a quarter of the sites have",
        [f"at {1 - alpha:.0%}" for alpha in ALPHAS],
        [[with_error(shares) for shares in np.transpose([run["covered"] for run in found])]],
    )


if __name__ == "__main__":
    main()
