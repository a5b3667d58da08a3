"""One site beside the others, who stay unnamed."""

import numpy as np
import pandas as pd

from metahunt.answers.words.quantity import Quantity
from metahunt.report.figures.canvas import BLUE, GREY, VERMILION, Figure, canvas, finished
from metahunt.report.figures.of_sites import draw_with_interval, feature_axes, marker
from metahunt.report.figures.slices import Slice
from metahunt.support.arrays import Array


def plot_among_others(sites: pd.DataFrame, name: str, overall: float, quantity: Quantity) -> Figure:
    """`sites` is a summary's table. The order is by value, so it tells nothing of the names."""
    (axes,) = canvas(2.7)
    ranked = sites.assign(estimate=quantity.clip(sites["estimate"])).sort_values("estimate")
    own, places, values = ranked.index == name, np.arange(len(ranked)), ranked["estimate"]
    others, size = (values[~own], places[~own]), 5 if len(own) < 60 else 3
    axes.plot(*others, "o", color=GREY, alpha=0.6, mew=0, ms=size, label="Another site")
    if own.any():
        axes.plot(values[own], places[own], "D", color=VERMILION, ms=8, label="Your site")
    axes.axvline(overall, color=BLUE, linewidth=1.5, label="Overall")
    axes.set(yticks=[], ylabel=f"{len(ranked):,} sites, in order")
    return finished(axes, x=quantity)


def plot_improved(
    along: Slice, own: Array, others: Array, improved: Array | None, quantity: Quantity
) -> Figure:
    """`improved` is an estimate and its ends."""
    axes, x, dot = feature_axes(along), along.positions, marker(along)
    shift = 0.15 * bool(dot)
    axes.plot(x - shift, own, "s" if dot else "--", color=VERMILION, label="Your data alone")
    axes.plot(x + shift, others, "o" if dot else ":", color=GREY, label="The others predict")
    if improved is not None:
        draw_with_interval(axes, x, improved, "D" if dot else "-", BLUE, "Both together")
    return finished(axes, y=quantity)
