"""The demo's report: one self-contained page."""

import io

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from metahunt.protocol.api import FitStatus
from metahunt_cli.demo.federation import Result
from metahunt_cli.demo.hospitals import GRID

# Blue and vermilion from Okabe and Ito's palette, which colour-blind readers can tell apart.
_PREDICTED, _TRUE = "#0072B2", "#D55E00"
_EFFECT = "Effect of the new treatment (points)"


def render_report(results: list[Result], fit: FitStatus, alpha: float) -> str:
    pages = Environment(
        loader=PackageLoader("metahunt_cli.demo", "."), autoescape=True, undefined=StrictUndefined
    )
    with rc_context({"axes.spines.top": False, "axes.spines.right": False, "svg.fonttype": "none"}):
        means, curves = _svg(_plot_means(results)), _svg(_plot_curves(results))
    return pages.get_template("report.html.jinja").render(
        results=results, fit=fit, level=f"{1 - alpha:.0%}", means=means, curves=curves
    )


def _plot_means(results: list[Result]) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    names = [result.hospital.name for result in results]
    estimate, lower, upper = np.array([result.mean for result in results]).T
    arms = [estimate - lower, upper - estimate]
    axes.errorbar(
        estimate, names, xerr=arms, fmt="o", color=_PREDICTED, capsize=4, label="Predicted"
    )
    truths = [result.truth for result in results]
    axes.plot(
        truths, names, "x", color=_TRUE, markersize=9, markeredgewidth=2, label="True", zorder=3
    )
    axes.set_xlabel(_EFFECT)
    axes.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def _plot_curves(results: list[Result]) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    women = (GRID["sex"] == "female").to_numpy()
    age = GRID["age"][women]
    panels = figure.subplots(2, len(results) // 2, sharex=True, sharey=True).ravel()
    for axes, result in zip(panels, results, strict=True):
        estimate, lower, upper = result.curve[:, women]
        axes.fill_between(age, lower, upper, color=_PREDICTED, alpha=0.15, linewidth=0)
        axes.plot(age, estimate, color=_PREDICTED, label="Predicted")
        axes.plot(age, result.hospital.true_effect(GRID[women]), "--", color=_TRUE, label="True")
        axes.set_title(result.hospital.name, fontsize=10)
    figure.supxlabel("Age", fontsize=10)
    figure.supylabel(_EFFECT, fontsize=10)
    figure.legend(handles=panels[0].lines, loc="outside upper right", ncols=2, frameon=False)
    return figure


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    return "<svg" + text.getvalue().partition("<svg")[2]
