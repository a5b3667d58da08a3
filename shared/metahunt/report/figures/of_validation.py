"""The calibration plot: what happened, against what was predicted."""

import numpy as np
import pandas as pd

from metahunt.method.options import level
from metahunt.report.figures.canvas import GREY, PALETTE, Figure, canvas, finished, plain


def plot_calibration(groups: pd.DataFrame, quantity: str, alpha: float) -> Figure:
    """Each row is a group of people with like predictions, at some `time` or none."""
    (axes,) = canvas(4.6)
    for number, (_, own) in enumerate(groups.groupby("time", dropna=False)):
        colour, size = PALETTE[number % len(PALETTE)], own["people"].median()
        label = f"About {size:,.0f} people, with a {level(alpha)} interval"
        if own["time"].notna().all():
            label = f"By {own['time'].iloc[0]:g}"
        x, shape = own["predicted"], "osD^vP"[number % 6]
        axes.vlines(x, own["lower"], own["upper"], color=colour, linewidth=1.2, alpha=0.7)
        axes.plot(x, own["estimate"], shape, color=colour, label=label)
    shown = groups[["predicted", "lower", "upper"]].to_numpy(float)
    low, high = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    ends = np.array([low, high]) + 0.04 * (high - low or 1) * np.array([-1, 1])
    axes.plot(ends, ends, "--", color=GREY, linewidth=1, label="Exact", zorder=0)
    axes.set(xlim=ends, ylim=ends, xlabel=f"Predicted: {plain(quantity)}", ylabel="Observed here")
    for words, place, side in (
        ("Predicted too low", (0.03, 0.96), "left"),
        ("Predicted too high", (0.97, 0.03), "right"),
    ):
        axes.annotate(words, place, xycoords="axes fraction", ha=side, color=GREY, fontsize=8.5)
    return finished(axes)
