"""The simulation's figures."""

from pathlib import Path

import numpy as np

from benchmarks.reporting import COLOURS, panels, save
from benchmarks.runner import Result
from metahunt.support.arrays import Array

_INTERVALS = {"auto, split": "auto", "paper, true K, d-fSPA, split": "paper"}


def plot_choice_of_k(results: Result, path: Path) -> None:
    figure, (elbow, cross, counts) = panels(1, 3)
    sizes = np.arange(2, 11)
    for offset, name in ((-0.2, "fSPA"), (0.2, "d-fSPA")):
        for panel, curve in ((elbow, "reconstruction"), (cross, "cv")):
            panel.plot(sizes, results[f"paper, {name}: {curve}"].mean(axis=0)[1:], "o-", label=name)
        chosen = np.bincount(results[f"paper, {name}: n_bases"], minlength=11)[2:]
        counts.bar(sizes + offset, chosen, 0.4)
    for panel, label in zip(
        (elbow, cross, counts),
        ("Reconstruction error", "Cross-validation error", "Runs that choose it"),
        strict=True,
    ):
        panel.set(xlabel="K", ylabel=label)
    elbow.legend(frameon=False)
    save(figure, path)


def plot_growth(growth: dict[int, list[Result]], path: Path) -> None:
    figure, (panel,) = panels(1, 1)
    figure.set_figwidth(5.5)
    for name in next(iter(growth.values()))[0]:
        errors = [np.mean([run[name] for run in runs]) for runs in growth.values()]
        panel.plot(list(growth), errors, "o-", label=name)
    panel.set(xlabel="Sites", ylabel="MSE", ylim=(0, None))
    figure.legend(loc="outside right upper", frameon=False)
    save(figure, path)


def plot_intervals(results: Result, x: Array, path: Path) -> None:
    figure, (coverage, length) = panels(1, 2)
    for name, label in _INTERVALS.items():
        coverage.plot(x, results[f"{name}: coverage"].mean(axis=0), label=label)
        length.plot(x, results[f"{name}: length"].mean(axis=0))
    coverage.axhline(0.95, color="grey", linestyle="--")
    coverage.set(xlabel="x", ylabel="Coverage of the true function")
    length.set(xlabel="x", ylabel="Length", ylim=(0, None))
    coverage.legend(frameon=False)
    save(figure, path)


def plot_examples(run: Result, x: Array, path: Path) -> None:
    figure, axes = panels(2, 3, sharex=True, sharey=True)
    for target, panel in enumerate(axes):
        for colour, (name, label) in zip(COLOURS, _INTERVALS.items(), strict=False):
            estimate, lower, upper = run[f"{name}: examples"][:, target]
            panel.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
            panel.plot(x, estimate, color=colour, label=label)
        panel.plot(x, run["truth"][target], "k--", label="truth")
    figure.supxlabel("x", fontsize=10)
    axes[0].legend(frameon=False)
    save(figure, path)
