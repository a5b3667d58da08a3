"""What a fit says of new sites. `ends` stacks an estimate, a lower and an upper end."""

from collections.abc import Sequence

import numpy as np

from metahunt.arrays import Array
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
from metahunt.report.figures.of_sites import MOST_NAMED, feature_axes, marker, site_rows
from metahunt.report.figures.slices import Slice

MOST_CONTRIBUTORS = 10


def plot_curve(
    ends: Array, site_mean: Array, along: Slice, quantity: str, alpha: float, truth: Array | None
) -> Figure:
    axes, (estimate, lower, upper), x = feature_axes(along, quantity), ends, along.positions
    lower, upper = np.where(np.isfinite(upper), [lower, upper], np.nan)
    axes.plot(x, estimate, "D" if marker(along) else "-", c=BLUE, lw=2.2, label="Predicted")
    if np.isfinite(upper).any() and marker(along):
        axes.vlines(x, lower, upper, color=BLUE, alpha=0.3, linewidth=8, label=_interval(alpha))
    elif np.isfinite(upper).any():
        axes.fill_between(
            x, lower, upper, color=BLUE, alpha=0.15, linewidth=0, label=_interval(alpha)
        )
    axes.plot(x, site_mean, ":", color=GREY, marker=marker(along), label="Sites' mean")
    if truth is not None:
        axes.plot(x, truth, "--", color=VERMILION, marker=marker(along), label="True")
    return finished(axes)


def plot_forest(
    ends: Array,
    targets: Sequence[str],
    own: Array,
    sites: Sequence[str],
    quantity: str,
    alpha: float,
    truths: Array | None,
) -> Figure:
    """Draw the targets above the sites' `own` values, on one scale. NaN is no value."""
    known = np.flatnonzero(~np.isnan(own)).tolist()
    sites, own = [sites[site] for site in known], own[known]
    order, is_named = np.argsort(own), len(sites) <= MOST_NAMED
    heights = [0.24 * (len(targets) + 0.6), 0.16 * len(sites) if is_named else 2.6]
    top, below = canvas(1 + sum(heights), 2, sharex=True, height_ratios=heights)
    rows = np.arange(len(sites))
    below.plot(own[order], rows, "s", color=GREY, ms=4 if is_named else 1.5, label="A site")
    if is_named:
        below.set_yticks(rows, [plain(sites[site], 22) for site in order], fontsize=8.5)
    else:
        below.set(yticks=[], ylabel=f"{len(sites):,} sites, in order")
    below.set(xlabel=plain(quantity), ylim=(len(sites) - 0.2, -0.8))
    below.tick_params(axis="y", length=0)

    _draw_targets(top, ends, targets, alpha, truths)
    if len(targets) == 1:
        below.axvline(ends[0, 0], color=BLUE, linewidth=1, alpha=0.6)
        if np.isfinite(ends).all():
            below.axvspan(*ends[1:, 0], color=BLUE, alpha=0.08, linewidth=0)
    return finished(top, [*top.get_legend_handles_labels()[0], below.lines[0]])


def plot_contributions(contributions: Array, names: Sequence[str]) -> Figure:
    largest = np.argsort(-np.abs(contributions), kind="stable")[:MOST_CONTRIBUTORS]
    axes, shares = site_rows([names[site] for site in largest], ""), 100 * contributions[largest]
    bars = axes.barh(range(len(largest)), shares, 0.7, color=np.where(shares < 0, VERMILION, BLUE))
    axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8.5)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.margins(x=0.18)
    axes.set_xlabel("Share of the prediction (%)")
    return finished(axes)


def _draw_targets(
    axes: Axes, ends: Array, names: Sequence[str], alpha: float, truths: Array | None
) -> None:
    (estimate, lower, upper), rows = ends, np.arange(len(names))
    axes.plot(estimate, rows, "D", color=BLUE, ms=7, label="Predicted", zorder=3)
    if (bounded := np.isfinite(upper)).any():
        axes.hlines(
            rows[bounded], lower[bounded], upper[bounded], color=BLUE, lw=2, label=_interval(alpha)
        )
    for row in rows[~bounded]:
        axes.axhline(row, color=BLUE, ls=":", label="Unbounded" if row == bounded.argmin() else "")
    if truths is not None:
        axes.plot(truths, rows, "x", color=VERMILION, ms=8, mew=2, label="True", zorder=4)
    axes.set_yticks(rows, [plain(name, 22) for name in names], fontweight="bold")
    axes.set_ylim(len(names) - 0.2, -0.8)
    axes.tick_params(length=0)


def _interval(alpha: float) -> str:
    return f"{level(alpha)} interval"
