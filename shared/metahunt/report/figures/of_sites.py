"""The sites' functions, the bases, and the sites' weights on them."""

from collections.abc import Sequence

import numpy as np

from metahunt.answers.words.quantity import Quantity
from metahunt.answers.words.wording import capitalised
from metahunt.report.figures.canvas import (
    BLUE,
    GREY,
    PALETTE,
    Axes,
    Figure,
    canvas,
    finished,
    plain,
)
from metahunt.report.figures.margins import SLANT
from metahunt.report.figures.slices import Slice
from metahunt.support.arrays import Array

MOST_NAMED = 40  # more sites than this are drawn as a crowd
DASHES = ("-", "--", "-.", ":")
_HATCHES = ("", "////", "....")


def plot_sites(curves: Array, overall: Array, along: Slice, quantity: Quantity) -> Figure:
    """`curves` is (sites, positions), and `overall` an estimate with its ends. NaN is no value."""
    axes, x = feature_axes(along), along.positions
    shown = curves[np.linspace(0, len(curves) - 1, min(len(curves), MOST_NAMED)).astype(int)]
    lines = axes.plot(x, shown.T, color=GREY, alpha=0.4, linewidth=0.7, marker=marker(along))
    lines[0].set_label(f"{MOST_NAMED} of the sites" if len(curves) > MOST_NAMED else "A site")
    draw_with_interval(axes, x, overall, "D" if marker(along) else "-", BLUE, "Overall")
    return finished(axes, y=quantity)


def draw_with_interval(
    axes: Axes, x: Array, ends: Array, style: str, colour: str, label: str
) -> None:
    """A line gets a band, and a `style` of markers gets bars."""
    axes.plot(x, ends[0], style, color=colour, linewidth=2.2, label=label, zorder=3)
    if style in DASHES:
        axes.fill_between(x, *ends[1:], color=colour, alpha=0.17, linewidth=0)
    else:
        axes.vlines(x, *ends[1:], color=colour, linewidth=1.6, zorder=3)


def plot_bases(curves: Array, along: Slice, quantity: Quantity) -> Figure:
    axes, x = feature_axes(along), along.positions
    for number, curve in enumerate(curves):
        colour, label = PALETTE[number % len(PALETTE)], f"Basis {number + 1}"
        dashes = DASHES[(number + number // len(PALETTE)) % len(DASHES)]
        axes.plot(x, curve, color=colour, ls=dashes, lw=2, marker=marker(along), label=label)
    return finished(axes, y=quantity)


def plot_weights(weights: Array, names: Sequence[str]) -> Figure:
    """Stack each site's weights, with like sites next to each other."""
    order = np.lexsort((weights @ np.arange(weights.shape[1]), weights.argmax(axis=1)))
    axes = site_rows([names[site] for site in order])
    ends = np.column_stack([np.zeros(len(order)), weights[order].cumsum(axis=1)]).repeat(2, axis=0)
    rows = (np.arange(len(order))[:, None] + [-0.5, 0.5]).ravel()
    for number in range(weights.shape[1]):
        axes.fill_betweenx(
            rows,
            ends[:, number],
            ends[:, number + 1],
            facecolor=PALETTE[number % len(PALETTE)],
            edgecolor="white",
            linewidth=0.5 if len(order) <= MOST_NAMED else 0,
            hatch=_HATCHES[number // len(PALETTE) % len(_HATCHES)],
            label=f"Basis {number + 1}",
        )
    if len(order) <= MOST_NAMED:
        axes.hlines(rows[1:-1:2], 0, 1, color="white", linewidth=1.5)
    axes.set(xlim=(0, 1), xlabel="Weight")
    return finished(axes)


def feature_axes(along: Slice) -> Axes:
    (axes,) = canvas()
    axes.set_xlabel(plain(capitalised(along.feature)))
    if along.levels:
        name_levels(axes, along.levels, room=48)
    return axes


def name_levels(axes: Axes, levels: Sequence[str], room: int) -> None:
    """Label the positions 0, 1, ..., slanting the words where `room` letters do not hold them."""
    places = range(0, len(levels), 1 + 2 * len(levels) // room)
    labels = [plain(levels[place], 16) for place in places]
    if (max(map(len, labels)) + 1) * len(labels) > room:
        axes.set_xticks(places, labels, rotation=SLANT, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(places, labels)
    axes.set_xlim(-0.5, len(levels) - 0.5)


def site_rows(names: Sequence[str]) -> Axes:
    """Return axes with one row a site from the top, named while there are few."""
    is_named = len(names) <= MOST_NAMED
    (axes,) = canvas(max(1.0 + 0.16 * len(names), 3) if is_named else 3)
    name_rows(axes, names, margin=0.5)
    return axes


def name_rows(axes: Axes, names: Sequence[str], margin: float) -> None:
    if len(names) <= MOST_NAMED:
        axes.set_yticks(range(len(names)), [plain(name, 22) for name in names], fontsize=8.5)
    else:
        axes.set(yticks=[], ylabel=f"{len(names):,} sites, in order")
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(len(names) - 1 + margin, -margin)


def marker(along: Slice) -> str:
    return "." if along.levels or len(along.positions) == 1 else ""
