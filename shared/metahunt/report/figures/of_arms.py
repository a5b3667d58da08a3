"""Arms side by side: over time, along a feature, and against the control."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metahunt.answers.words.quantity import Quantity
from metahunt.answers.words.wording import capitalised
from metahunt.report.figures.canvas import BLUE, GREY, PALETTE, Figure, canvas, finished, plain
from metahunt.report.figures.of_sites import DASHES, draw_with_interval, feature_axes, marker
from metahunt.report.figures.slices import Slice
from metahunt.support.arrays import Array

_SHAPES = "osD^vP<X>*"


def plot_risks(arms: Mapping[str, Array], times: Array, time: str, quantity: Quantity) -> Figure:
    """Each arm has (times, 3): an estimate and its ends, with NaN where there is none."""
    (axes,) = canvas()
    step = min(0.012 * times[-1], np.diff(times).min() / (len(arms) + 1))
    for number, (arm, ends) in enumerate(arms.items()):
        x, colour = times + step * (number - (len(arms) - 1) / 2), PALETTE[number % len(PALETTE)]
        axes.vlines(x, ends[:, 1], ends[:, 2], color=colour, linewidth=1.2)
        style, label = f"{_SHAPES[number % 10]}-", plain(capitalised(arm), 24)
        axes.plot(x, ends[:, 0], style, c=colour, ms=4.5, lw=1.2, label=label)
    if np.diff(times).min() > times[-1] / 12:
        axes.set_xticks(times)
    axes.set(xlabel=plain(capitalised(time)), xlim=(min(0, times[0] - 9 * step), None))
    if quantity.bounds and quantity.bounds[0] == 0:
        axes.set_ylim(bottom=0)
    return finished(axes, y=quantity)


def plot_contrasts(rows: Mapping[str, Array], quantity: Quantity) -> Figure:
    """Each row is an estimate and its ends. A single row stands beside its own words."""
    if len(rows) == 1 and quantity.form == "difference":
        quantity = replace(quantity, name="Difference")
    (axes,) = canvas(1.05 + 0.28 * len(rows))
    estimate, lower, upper = np.transpose(list(rows.values()))
    axes.hlines(range(len(rows)), lower, upper, color=BLUE, linewidth=2)
    axes.plot(estimate, range(len(rows)), "D", color=BLUE, ms=7)
    names = [plain(capitalised(name), 30) * (len(rows) > 1) for name in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.set_ylim(len(rows) - 0.4, -1.3)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    # Both sides of no difference are shown, as in a forest plot.
    ends, is_ratio = np.array([estimate, lower, upper]), quantity.form == "ratio"
    reach = 0.4 * np.nanmax(np.abs(np.log(ends.clip(1e-3)) if is_ratio else ends))
    axes.update_datalim([(np.exp(end) if is_ratio else end, 0) for end in (-reach, reach)])
    axes.autoscale_view(scaley=False)
    place = quantity.neutral or 0, -0.9
    for words, shift, side in (("← lower", -5, "right"), ("higher →", 5, "left")):
        label = axes.annotate(words, place, (shift, 0), textcoords="offset points")
        label.set(ha=side, va="center", color=GREY, fontsize=8.5)
    return finished(axes, x=quantity)


def plot_arms(arms: Mapping[str, tuple[Slice, Array]], quantity: Quantity) -> Figure:
    """Each arm has an estimate and its ends along its own slice, since their levels may differ."""
    widest = max((along for along, _ in arms.values()), key=lambda along: len(along.positions))
    axes = feature_axes(widest)
    for number, (arm, (along, ends)) in enumerate(arms.items()):
        x = along.positions
        if along.levels and widest.levels:
            places = {level: place for place, level in enumerate(widest.levels)}
            x = np.array([places.get(level, np.nan) for level in along.levels])
            x = x + 0.4 * (number - (len(arms) - 1) / 2) / len(arms)
        style = _SHAPES[number % 10] if marker(along) else DASHES[number % 4]
        colour = PALETTE[number % len(PALETTE)]
        draw_with_interval(axes, x, ends, style, colour, plain(arm, 24))
    return finished(axes, y=quantity)
