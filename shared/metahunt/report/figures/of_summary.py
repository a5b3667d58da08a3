"""The overall estimate and what to expect at a new site, above a forest or a funnel of sites."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from metahunt.answers.words.quantity import Quantity
from metahunt.report.figures.canvas import (
    BLUE,
    GREY,
    VERMILION,
    Axes,
    Figure,
    canvas,
    finished,
    in_percent,
    plain,
)
from metahunt.report.figures.of_sites import MOST_NAMED, name_rows
from metahunt.support.arrays import Array


def is_funnel(sites: pd.DataFrame) -> bool:
    """Hundreds of unnamed intervals say little. A funnel shows what chance alone does."""
    return len(sites) > MOST_NAMED and bool((sites["standard_error"] > 0).all())


def plot_summary(
    rows: Mapping[str, Array],
    sites: pd.DataFrame,
    alpha: float,
    quantity: Quantity,
    marked: Sequence[str] = (),
) -> Figure:
    """`rows` are labelled estimates with their ends, the overall one first.

    `sites` is a summary's table. A funnel names only those that are `marked`.
    """
    overall, count = next(iter(rows.values()))[0], len(sites)
    room = max(0.16 * count, min(0.32 * count, 2.4)) if count <= MOST_NAMED else 2.8
    heights = [0.27 * (len(rows) + 0.4), room]
    top, below = canvas(0.9 + sum(heights), 2, sharex=True, height_ratios=heights)
    if is_funnel(sites):
        _draw_funnel(below, sites, overall, alpha, quantity, marked)
    else:
        _draw_forest(below, sites.sort_values("estimate"), alpha, quantity)
    below.axvline(overall, color=BLUE, linewidth=0.8, alpha=0.6)
    _draw_rows(top, rows)
    return finished(below, x=quantity)


def _by_chance(centre: Array | float, errors: Array, alpha: float, quantity: Quantity) -> Array:
    reach = ndtri(1 - alpha / 2) * np.array([-errors, errors])
    return quantity.clip(centre * np.exp(reach) if quantity.form == "ratio" else centre + reach)


def _draw_forest(axes: Axes, sites: pd.DataFrame, alpha: float, quantity: Quantity) -> None:
    own, errors = sites["estimate"].to_numpy(), sites["standard_error"].to_numpy()
    places, size = np.arange(len(sites)), 4.5 if len(sites) <= MOST_NAMED else 2
    axes.plot(quantity.clip(own), places, "s", color=GREY, ms=size, mew=0, label="Own estimate")
    if np.isfinite(errors).all():
        axes.hlines(places, *_by_chance(own, errors, alpha, quantity), color=GREY, lw=1)
        axes.plot(sites["shrunk"], places, "o", c=BLUE, ms=size, mew=0, label="Allowing for chance")
    name_rows(axes, list(sites.index), max(0.7, 0.015 * len(sites)))


def _draw_funnel(
    axes: Axes,
    sites: pd.DataFrame,
    overall: float,
    alpha: float,
    quantity: Quantity,
    marked: Sequence[str],
) -> None:
    own, errors = quantity.clip(sites["estimate"]), sites["standard_error"].to_numpy()
    depths = np.linspace(0, 1.06 * errors.max(), 30)
    limits = _by_chance(overall, depths, alpha, quantity)
    axes.fill_betweenx(depths, *limits, color=BLUE, alpha=0.1, lw=0, label="Chance alone")
    is_marked = sites.index.isin(marked)
    rest = ~is_marked
    axes.plot(own[rest], errors[rest], "o", c=GREY, ms=3.5, mew=0, alpha=0.7, label="A site")
    if is_marked.any():
        axes.plot(own[is_marked], errors[is_marked], "D", c=VERMILION, ms=4.5, label="Sways most")
    last = {True: -np.inf, False: -np.inf}  # how deep the last name on each side stands
    for place in sorted(np.flatnonzero(is_marked).tolist(), key=errors.__getitem__):
        is_right = bool(own[place] > overall)
        last[is_right] = max(errors[place], last[is_right] + 0.065 * depths[-1])
        axes.annotate(
            plain(sites.index[place], 16),
            (own[place], errors[place]),
            (0.99 if is_right else 0.02, last[is_right]),
            textcoords=("axes fraction", "data"),
            ha="right" if is_right else "left",
            va="center",
            fontsize=8.5,
            arrowprops={"arrowstyle": "-", "color": VERMILION, "linewidth": 0.5},
        )
    axes.set(ylim=(depths[-1], 0), ylabel="Standard error")
    if quantity.in_percent:
        in_percent(axes.yaxis)


def _draw_rows(axes: Axes, rows: Mapping[str, Array]) -> None:
    (estimate, lower, upper), *others = rows.values()
    axes.fill([lower, estimate, upper, estimate], [0, 0.3, 0, -0.3], color=BLUE, linewidth=1)
    for place, (_, lower, upper) in enumerate(others, start=1):
        if np.isfinite(upper):
            axes.hlines(place, lower, upper, color=BLUE, lw=3, alpha=0.6)
        else:
            axes.axhline(place, color=BLUE, ls=":")
    axes.set_yticks(range(len(rows)), list(rows), fontsize=8.5)
    axes.set_ylim(len(rows) - 0.3, -0.7)
    axes.tick_params(length=0)
