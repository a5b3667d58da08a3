"""The figures that a trial's paper has: the flow, the balance, the curves and the subgroups."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metahunt.answers.words.quantity import Quantity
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
from metahunt.report.figures.of_sites import DASHES
from metahunt.support.arrays import Array

_ROW = 0.2  # inches
_BALANCED = 0.1
_MOST_ARMS_A_ROW = 3


def plot_flow(steps: Sequence[tuple[str, str, str]], arms: Mapping[str, str]) -> Figure:
    """A step has a name, its counts, and who was left out before it. `arms` have their counts."""
    rows = [list(arms)[n : n + _MOST_ARMS_A_ROW] for n in range(0, len(arms), _MOST_ARMS_A_ROW)]
    depth = len(steps) + len(rows)
    (axes,) = canvas(0.82 * depth - 0.25)
    axes.set(xlim=(0, 1), ylim=(depth - 0.65, -0.35))
    axes.set_axis_off()

    def box(x: float, y: float, words: str, colour: str, **style: Any) -> None:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": colour}
        axes.text(x, y, words, va="center", bbox=frame).set(**{"ha": "center", "size": 8.5} | style)

    def arrow(start: tuple[float, float], end: tuple[float, float], head: str = "-|>") -> None:
        style = {"arrowstyle": head, "color": GREY, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=style, zorder=0)

    middle = 0.27
    for place, (name, counts, lost) in enumerate(steps):
        box(middle, place, f"{name}\n{counts}", BLUE)
        if place:
            arrow((middle, place - 1), (middle, place - 0.24))
        if lost:
            arrow((middle, place - 0.5), (0.535, place - 0.5))
            lines = (textwrap.fill(own, 34) for own in lost.split("; "))
            box(0.55, place - 0.5, "\n".join(lines), GREY, ha="left", size=8)
    for place, names in enumerate(rows, len(steps)):
        for number, name in enumerate(names):
            x = (number + 0.5) / len(names) if len(arms) > 2 else (middle, 1 - middle)[number]
            box(x, place, f"{textwrap.fill(plain(name), 54 // len(names))}\n{arms[name]}", BLUE)
            arrow((middle, place - 1), (middle, place - 0.5), "-")
            arrow((middle, place - 0.5), (x, place - 0.5), "-")
            arrow((x, place - 0.5), (x, place - 0.24))
    figure = axes.get_figure(root=True)
    assert figure
    figure.subplots_adjust(0.01, 0.01, 0.99, 0.99)
    return figure


def plot_balance(rows: Mapping[str, tuple[float | None, float | None]]) -> Figure:
    """Each row has its standardised difference before weighting, and after."""
    (axes,) = canvas(1.1 + _ROW * len(rows))
    (before, after), places = np.array(list(rows.values()), float).T, range(len(rows))
    axes.axvspan(-_BALANCED, _BALANCED, color=BLUE, alpha=0.1, linewidth=0)
    axes.hlines(places, before, after, color=GREY, linewidth=0.6)
    axes.plot(before, places, "o", c=GREY, mfc="white", ms=5, label="Before weighting")
    axes.plot(after, places, "o", c=BLUE, ms=5, label="After")
    _name_rows(axes, list(rows))
    return finished(axes, x=Quantity("Standardised difference", "difference"))


def plot_curves(arms: Mapping[str, Array], time: str, quantity: Quantity) -> Figure:
    """Each arm has (5, cuts): the times, the numbers at risk, and the risks with their ends."""
    heights = [2.4, 0.2 * (len(arms) + 1.2)]
    top, below = canvas(0.9 + sum(heights), 2, sharex=True, height_ratios=heights)
    times = np.unique(np.concatenate([own[0] for own in arms.values()]))
    ticks = [times[-1]]
    for own in times[-2:0:-1]:
        ticks += [own] * bool(min(ticks[-1] - own, own) > times[-1] / 8.5)
    for number, (arm, (x, at_risk, risk, lower, upper)) in enumerate(arms.items()):
        colour = PALETTE[number % len(PALETTE)]
        top.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
        top.plot(x, risk, c=colour, ls=DASHES[number % 4], marker=".", ms=4, label=plain(arm, 24))
        for place in np.flatnonzero(np.isin(x, [0, *ticks])):
            below.text(
                x[place], number + 1, f"{at_risk[place]:,.0f}", ha="center", va="center", size=8
            )
    top.set_ylim(bottom=0)
    top.tick_params(axis="x", length=0)
    _name_rows(below, ["At risk", *(plain(own, 16) for own in arms)])
    below.get_yticklabels()[0].set_fontweight("bold")
    below.set_xticks(
        [0, *ticks], [f"{own:.3g}" if own < 100 else f"{own:.0f}" for own in [0, *ticks]]
    )
    below.set(xlabel=plain(time), xlim=(-0.06 * times[-1], 1.06 * times[-1]))
    return finished(top, y=quantity)


def plot_subgroups(
    overall: Array, groups: Sequence[tuple[str, str, Mapping[str, Array]]], quantity: Quantity
) -> Figure:
    """A group has a feature's name, its test in words, and each level's estimate and ends."""
    names, ends, tests = ["Overall"], [overall], {0: ""}
    for name, test, levels in groups:
        tests[len(names)] = test
        names += [name, *levels]
        ends += [np.full(3, np.nan), *levels.values()]
    (axes,) = canvas(0.9 + _ROW * len(names))
    (estimate, lower, upper), places = np.transpose(ends), np.arange(len(names))
    axes.hlines(places, lower, upper, color=BLUE, linewidth=1.3)
    axes.plot(estimate[1:], places[1:], "s", color=BLUE, ms=4.5)
    axes.plot(estimate[0], 0, "D", color=BLUE, ms=7)
    axes.axvline(estimate[0], color=BLUE, linewidth=0.6, alpha=0.5)
    _name_rows(axes, names)
    backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
    for place, test in tests.items():
        axes.get_yticklabels()[place].set_fontweight("bold")
        style: dict[str, Any] = {"ha": "right", "va": "center", "size": 8, "color": GREY}
        axes.text(1, place, test, transform=axes.get_yaxis_transform(), bbox=backing, **style)
    return finished(axes, x=quantity)


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    # The spaces leave room for bold letters.
    axes.set_yticks(range(len(names)), [f"  {plain(own, 28)}" for own in names], fontsize=8.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
