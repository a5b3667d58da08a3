"""Both of the paper's Many Labs tables: python -m benchmarks.manylabs FOLDER"""

from functools import partial
from pathlib import Path

import numpy as np
from convert import HYPOTHESES

from benchmarks.manylabs.federated import fixed_forests, from_rows, learner_error
from benchmarks.manylabs.pooled import pooled_methods
from benchmarks.manylabs.study_data import COVARIATES
from benchmarks.reporting import panels, print_table, save, with_error
from benchmarks.runner import Result, parse_study
from benchmarks.site_learning import LEARNERS

ESTIMANDS = ("mean", "cate")
MEASURES = ["bias", "RMSE", "coverage", "length", "relative length", "unbounded"]


def scores(result: Result, method: str) -> list[float]:
    """Score one hypothesis, in standard deviations of the sites' observed values."""
    observed, (estimate, lower, upper) = result["observed"], result[method].T
    errors, bounded = (estimate - observed) / observed.std(), np.isfinite(upper)
    length = (upper - lower)[bounded].mean() / observed.std() if bounded.any() else np.nan
    covered = np.mean((lower <= observed) & (observed <= upper))
    return [abs(errors.mean()), np.sqrt(np.mean(errors**2)), covered, length, np.sum(~bounded)]


def print_scores(title: str, results: list[Result]) -> None:
    methods = [name for name in results[0] if name not in ("observed", "chosen")]
    table = np.array([[scores(result, method) for result in results] for method in methods])
    widest, rows = np.nan_to_num(table[..., 3]).max(axis=0), []
    default = table[methods.index("auto"), :, 1]
    for method, (*measures, unbounded) in zip(methods, table.mT, strict=True):
        relative = f"{np.mean(measures[3] / widest):.3f}"
        gains = measures[1] - default
        paired = with_error(gains), int(np.sum(gains < 0))
        rows.append([method, *map(with_error, measures), relative, int(unbounded.sum()), *paired])
    print_table(title, ["method", *MEASURES, "auto's gain in RMSE", "experiments auto loses"], rows)


def plot_hypotheses(tables: dict[str, list[Result]], names: list[str], path: Path) -> None:
    figure, axes = panels(1, 2, sharey=True)
    figure.set_figheight(4)
    for panel, (estimand, results) in zip(axes, tables.items(), strict=True):
        for method, marker in (("auto", "o"), ("paper", "x"), ("pooling", "+")):
            panel.plot(
                [scores(result, method)[1] for result in results], names, marker, label=method
            )
        panel.axvline(1, color="grey", linestyle="--")
        panel.set(xlabel="Standardised RMSE", title={"mean": "Means", "cate": "Effects"}[estimand])
    figure.legend(handles=axes[0].lines[:3], loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)


def main() -> None:
    study, folder = parse_study(__doc__, data="wide.csv and forests.npz")
    names, most = (["flag", "sunk"], 9) if study.quick else (list(HYPOTHESES), 36)
    tables = {}
    for estimand in ESTIMANDS:
        numbers = [(number, estimand, most) for number in range(len(names))]
        fixed = study.run("fixed forests", partial(fixed_forests, folder), numbers)
        print_scores(f"forests.npz, {estimand}", fixed)

        keys = [(name, estimand, most) for name in names]
        federated = study.run("from rows", partial(from_rows, folder), keys)
        pooled = study.run("pooled rows", partial(pooled_methods, study, folder), keys)
        tables[estimand] = [first | second for first, second in zip(federated, pooled, strict=True)]
        print_scores(f"From the rows, {estimand}", tables[estimand])
    chosen = np.vstack([result["chosen"] for result in tables["cate"]]).mean(axis=0)
    print_table(
        "How often a covariate is selected", COVARIATES, [[f"{share:.0%}" for share in chosen]]
    )
    plot_hypotheses(tables, names, study.out / "manylabs.png")

    def error(learner: str, estimand: str) -> str:
        tasks = [(name, estimand, most, learner) for name in names[:: 1 if study.quick else 2]]
        results = study.run("learners", partial(learner_error, folder), tasks)
        return with_error([result["rmse"] for result in results])

    rows = [
        [learner, *(error(learner, estimand) for estimand in ESTIMANDS)] for learner in LEARNERS
    ]
    print_table("Standardised RMSE of the default, by site learner", ["learner", *ESTIMANDS], rows)


if __name__ == "__main__":
    main()
