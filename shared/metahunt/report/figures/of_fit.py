"""Whether a fit can be believed: its choice of K, its use of covariates, and left-out sites."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metahunt.answers.words.quantity import Quantity
from metahunt.answers.words.wording import capitalised
from metahunt.method.evaluation.refitted import Evaluation
from metahunt.method.measuring.views import through
from metahunt.method.model import Model
from metahunt.method.paper.step6_choose_k import elbow
from metahunt.report.figures.canvas import (
    BLUE,
    GREY,
    VERMILION,
    Figure,
    canvas,
    finished,
    mark,
    plain,
)
from metahunt.report.figures.of_sites import MOST_NAMED, name_levels
from metahunt.support.arrays import Array

MOST_COVARIATES = 8
_SITES_AVERAGED = 50


@dataclass(frozen=True)
class Dependence:
    """The `predicted` mean at each of a covariate's `values`, and where the `sites` lie on it."""

    covariate: str
    levels: Sequence[str] | None
    values: Array
    predicted: Array
    sites: Array


def plot_choice_of_k(model: Model) -> Figure:
    (axes,) = canvas()
    rebuilt, validated = model.reconstruction_error, model.cv_error
    axes.plot(
        list(rebuilt), list(rebuilt.values()), "s--", color=GREY, ms=4, label="Reconstruction"
    )
    if validated:
        axes.plot(list(validated), list(validated.values()), "o-", color=BLUE, label="Validation")
    size = elbow(rebuilt)
    axes.plot(size, rebuilt[size], "D", color=VERMILION, mfc="none", ms=10, mew=1.5, label="Elbow")
    axes.axvline(len(model.basis_mixing), color="black", linestyle=":", label="Fitted")
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Number of bases", ylabel="Mean error of a site", ylim=(0, None))
    return finished(axes)


def dependences(model: Model) -> list[Dependence]:
    """Set one covariate at a time at every site, and average the predictions. Strongest first."""
    sites = model.sites
    rule = model.reduced(through(sites.norm[:, None], sites.norm[:, None])).rule
    sample = sites.covariates[:: 1 + (len(sites.covariates) - 1) // _SITES_AVERAGED]
    found = []
    for name in model.covariates_used:
        levels, columns = sites.encoding.levels[name], np.array(sites.encoding.columns) == name
        own = sites.covariates[:, columns]
        values = np.arange(float(len(levels))) if levels else np.linspace(own.min(), own.max(), 25)
        settings = np.eye(len(levels)) if levels else values[:, None]
        targets = np.tile(sample, (len(settings), 1))
        targets[:, columns] = settings.repeat(len(sample), axis=0)
        predicted = sites.clip(rule.values(targets)).reshape(len(settings), -1).mean(axis=1)
        places = own @ values if levels else own[:, 0]
        found.append(Dependence(name, levels, values, predicted, places))
    return sorted(found, key=lambda dependence: -np.ptp(dependence.predicted))


def plot_covariates(
    found: Sequence[Dependence], own: Array, quantity: Quantity, label: Callable[[str], str]
) -> Figure:
    """Draw a panel for each covariate. `own` is each site's mean."""
    rows, own = (len(found) + 1) // 2, quantity.clip(own)
    panels = canvas(0.3 + 2.7 * rows, rows, min(len(found), 2), sharey=True)
    for axes, dependence in zip(panels, found, strict=False):
        scatter = np.cos(np.arange(len(own))) / 7 if dependence.levels else 0
        axes.plot(dependence.sites + scatter, own, color=GREY, label="A site", **_dots(len(own)))
        shape = "D" if dependence.levels else "-"
        axes.plot(dependence.values, dependence.predicted, shape, c=BLUE, lw=2.2, label="Predicted")
        axes.set_xlabel(plain(capitalised(label(dependence.covariate))))
        if dependence.levels:
            name_levels(axes, dependence.levels, room=44)
    for axes in panels[len(found) :]:
        axes.set_axis_off()
    for axes in panels[2::2]:
        mark(axes, "y", quantity)
    return finished(panels[0], y=quantity)


def plot_left_out(evaluation: Evaluation, quantity: Quantity) -> Figure:
    (axes,) = canvas()
    observed, (estimate, lower, upper) = evaluation.observed, evaluation.predicted["metahunt"]
    slack = 1e-12 * np.abs(observed).max()
    missed = (observed < lower - slack) | (upper + slack < observed)
    observed = quantity.clip(observed)
    if (bounded := np.isfinite(upper)).any() and len(observed) <= 2 * MOST_NAMED:
        ends = lower[bounded], upper[bounded]
        axes.vlines(observed[bounded], *ends, color=BLUE, alpha=0.25, label="Interval")
    axes.plot(observed[~missed], estimate[~missed], c=BLUE, label="A site", **_dots(len(observed)))
    if missed.any():
        axes.plot(observed[missed], estimate[missed], "X", c=VERMILION, ms=6, mew=0, label="Missed")
    span = [observed.min(), observed.max()]
    axes.plot(span, span, "--", color=GREY, linewidth=1, label="Exact")
    own = replace(quantity, name=f"Own estimate: {quantity.name}")
    return finished(axes, x=own, y=replace(quantity, name="Predicted without the site"))


def _dots(count: int) -> dict[str, Any]:
    size, alpha = (5, 0.8) if count <= 2 * MOST_NAMED else (3.2, 0.5)
    return {"linestyle": "", "marker": "o", "ms": size, "mew": 0, "alpha": alpha}
