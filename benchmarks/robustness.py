"""The default's error and coverage where its assumptions fail: python -m benchmarks.robustness"""

import numpy as np

from benchmarks.paper_design import bases, draw_sites, grid
from benchmarks.reporting import print_table, ratio_with_error, with_error
from benchmarks.runner import Result, parse_study
from metahunt import MetaHunt
from metahunt.support.arrays import Array

SCENARIOS = [
    *(("as in the paper", size) for size in (20, 36, 100)),
    *((name, 36) for name in ("not low-rank", "heavy tails", "unequal sizes", "one outlying site")),
    *(("noise for covariates", size) for size in (12, 36)),
]
ALPHAS = (0.05, 0.2)
X = grid(40)
NEW_SITES = 200


def draw(scenario: str, n_sites: int, run: int) -> tuple[Array, Array, Array, Array]:
    """Return covariates, true functions, their estimates and sample sizes. New sites come last."""
    random, count = np.random.default_rng([4, n_sites, run]), n_sites + NEW_SITES
    covariates, weights = draw_sites(count, random)
    truth, sizes = weights @ bases(X), np.full(count, 200.0)
    waves = np.cos(np.outer(np.arange(12), np.linspace(0, np.pi, len(X))))
    errors = random.normal(0, 0.8, (count, 12)) @ waves  # smooth, as a learner's are
    if scenario == "not low-rank":
        shift, width, tilt = covariates.T[:, :, None]
        truth = 10 * np.sin((X - 4 * shift) / (3 * np.exp(width / 3))) + tilt * np.abs(
            X - 3 * width
        )
    elif scenario == "heavy tails":
        errors *= np.sqrt(3 / random.chisquare(3, (count, 1)))
    elif scenario == "unequal sizes":
        sizes = np.exp(random.uniform(np.log(20), np.log(2000), count))
        errors *= np.sqrt(200 / sizes)[:, None]
    elif scenario == "one outlying site":
        errors[0] += 50
    elif scenario == "noise for covariates":
        covariates = random.normal(size=covariates.shape)
    return covariates, truth, truth + errors, sizes


def measure(scenario: str, n_sites: int, run: int) -> Result:
    W, truth, F, sizes = draw(scenario, n_sites, run)
    old, new = slice(n_sites), slice(n_sites, None)
    result: Result = {"mean": np.mean((F[old].mean(axis=0) - truth[new]) ** 2)}
    for method in ("paper", "auto"):
        model = MetaHunt(method, random_state=run).fit(W[old], F[old], sample_sizes=sizes[old])
        result[method] = np.mean((model.predict(W[new]) - truth[new]) ** 2)
    for alpha in ALPHAS:
        found = model.predict_interval(W[new], alpha)
        result[f"{alpha}"] = np.mean((found.lower <= F[new]) & (F[new] <= found.upper))
    return result


def main() -> None:
    study, _ = parse_study(__doc__)
    rows = []
    for scenario, size in SCENARIOS:
        keys = [(scenario, size, run) for run in range(2 if study.quick else 200)]
        runs = study.run(f"{scenario}, {size} sites", measure, keys)
        results = {name: [run[name] for run in runs] for name in runs[0]}
        errors = [
            ratio_with_error(results[method], results["mean"]) for method in ("paper", "auto")
        ]
        covers = [with_error(results[f"{a}"]) if size + 1 >= 1 / a else "unbounded" for a in ALPHAS]
        rows.append([scenario, size, *errors, *covers])
    header = ["scenario", "m", "paper", "auto", *(f"auto covers at {1 - a:.0%}" for a in ALPHAS)]
    print_table(
        "MSE over that of the sites' mean, and coverage of new sites' estimates", header, rows
    )


if __name__ == "__main__":
    main()
