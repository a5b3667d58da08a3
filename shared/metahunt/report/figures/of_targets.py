"""What a fit says of new sites. `ends` stacks an estimate, a lower and an upper end.

Two more rows, if there are any, are the ends of the interval for the true value.
"""

from collections.abc import Sequence

import numpy as np

from metahunt.answers.words.quantity import Quantity
from metahunt.method.options import level
from metahunt.report.figures.canvas import (
    BLUE,
    GREY,
    VERMILION,
    Axes,
    Figure,
    canvas,
    finished,
    plain,
)
from metahunt.report.figures.of_sites import MOST_NAMED, feature_axes, marker, name_rows, site_rows
from metahunt.report.figures.slices import Slice
from metahunt.support.arrays import Array

MOST_CONTRIBUTORS = 10


def plot_curve(
    ends: Array,
    site_mean: Array,
    along: Slice,
    quantity: Quantity,
    alpha: float,
    truth: Array | None,
) -> Figure:
    axes, x = feature_axes(along), along.positions
    axes.plot(x, ends[0], "D" if marker(along) else "-", c=BLUE, lw=2.2, label="Predicted")
    for label, (lower, upper), shade in _intervals(ends, alpha):
        if np.isfinite(upper).any() and marker(along):
            axes.vlines(x, lower, upper, color=BLUE, alpha=1.5 * shade, linewidth=8, label=label)
        elif np.isfinite(upper).any():
            axes.fill_between(x, lower, upper, color=BLUE, alpha=shade, linewidth=0, label=label)
    axes.plot(x, site_mean, ":", color=GREY, marker=marker(along), label="Sites' mean")
    if truth is not None:
        axes.plot(x, truth, "--", color=VERMILION, marker=marker(along), label="Truth")
    return finished(axes, y=quantity)


def plot_forest(
    ends: Array,
    targets: Sequence[str],
    own: Array,
    sites: Sequence[str],
    quantity: Quantity,
    alpha: float,
    truths: Array | None,
) -> Figure:
    """Draw the targets above the sites' `own` values, on one scale. NaN is no value."""
    known = np.flatnonzero(~np.isnan(own)).tolist()
    sites, own = [sites[site] for site in known], quantity.clip(own[known])
    order, is_named = np.argsort(own), len(sites) <= MOST_NAMED
    heights = [0.24 * (len(targets) + 0.6), max(0.16 * len(sites), 1.6) if is_named else 1.9]
    top, below = canvas(1 + sum(heights), 2, sharex=True, height_ratios=heights)
    rows = np.arange(len(sites))
    below.plot(own[order], rows, "s", color=GREY, ms=4 if is_named else 1.5, label="A site")
    name_rows(below, [sites[site] for site in order], 0.8)

    _draw_targets(top, ends, targets, alpha, truths)
    if len(targets) == 1:
        below.axvline(ends[0, 0], color=BLUE, linewidth=1, alpha=0.6)
        if np.isfinite(ends[2]).all():
            below.axvspan(*ends[1:3, 0], color=BLUE, alpha=0.08, linewidth=0)
    return finished(below, [*top.get_legend_handles_labels()[0], below.lines[0]], x=quantity)


def plot_contributions(contributions: Array, names: Sequence[str]) -> Figure:
    largest = np.argsort(-np.abs(contributions), kind="stable")[:MOST_CONTRIBUTORS]
    axes, shares = site_rows([names[site] for site in largest]), 100 * contributions[largest]
    bars = axes.barh(range(len(largest)), shares, 0.7, color=np.where(shares < 0, VERMILION, BLUE))
    axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8.5)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.margins(x=0.18)
    axes.set_xlabel("Share of the prediction (%)")
    return finished(axes)


def _draw_targets(
    axes: Axes, ends: Array, names: Sequence[str], alpha: float, truths: Array | None
) -> None:
    rows, bounded = np.arange(len(names)), np.isfinite(ends[2])
    axes.plot(ends[0], rows, "D", color=BLUE, ms=7, label="Predicted", zorder=3)
    for label, (lower, upper), shade in _intervals(ends, alpha):
        if np.isfinite(upper).any():
            axes.hlines(rows, lower, upper, color=BLUE, lw=14 * shade, label=label)
    for row in rows[~bounded] if len(ends) == 3 else ():
        axes.axhline(row, color=BLUE, ls=":", label="Unbounded" if row == bounded.argmin() else "")
    if truths is not None:
        axes.plot(truths, rows, "x", color=VERMILION, ms=8, mew=2, label="Truth", zorder=4)
    axes.set_yticks(rows, [plain(name, 22) for name in names])
    axes.set_ylim(len(names) - 0.2, -0.8)
    axes.tick_params(length=0)


def _intervals(ends: Array, alpha: float) -> list[tuple[str, Array, float]]:
    """Return each interval's label, its ends with NaN where it is unbounded, and its shade."""
    finite = np.where(np.isfinite(ends), ends, np.nan)
    if len(ends) == 3:
        return [(f"{level(alpha)} interval", finite[1:], 0.15)]
    return [("Interval: own study", finite[1:3], 0.12), ("Interval: true value", finite[3:], 0.3)]
