"""What all figures share: their size, their colours, and their way into a page."""

import hashlib
import io
import math
import re
import warnings
from collections.abc import Sequence
from functools import partial
from threading import Lock
from typing import TYPE_CHECKING, Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

from metahunt.answers.words.quantity import MINUS, Quantity
from metahunt.report.figures.margins import (
    LEGEND_ROW,
    TICK_SIZE,
    legend_columns,
    set_margins,
    wrap_label,
)

if TYPE_CHECKING:  # matplotlib is slow to load, so it waits until something is drawn
    import matplotlib.axes
    import matplotlib.axis
    import matplotlib.figure

Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shapes differ as well.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#6B7280"
PALETTE = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", VERMILION, "#000000", "#F0E442")
# Inches at which text is still legible on a phone. Wider screens set figures side by side.
_WIDTH = 4.8
_LONGEST_LABEL = 40
_FARTHEST_LOG = 5
_RATIO_TICKS = (
    [step / 100 for step in range(50, 151)],
    [step / 50 for step in range(25, 76)],
    [step / 20 for step in range(1, 41)] + [2.2, 2.4, 2.6, 2.8, 3, 4],
    [step / 10 for step in range(1, 21)] + [2.5, 3, 4, 5, 6],
    [0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 3, 4, 6, 8, 12],
    [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100],
    [0.01, 0.1, 1, 10, 100],
)
_ONE_AT_A_TIME = Lock()  # matplotlib's settings belong to the whole process


def canvas(height: float = 3.0, rows: int = 1, columns: int = 1, **shared: Any) -> list[Axes]:
    import matplotlib.figure

    figure = matplotlib.figure.Figure(figsize=(_WIDTH * (1 + 0.8 * (columns - 1)), height))
    vars(figure)["_repr_svg_"] = partial(inline_svg, figure)  # a notebook shows it without pyplot
    panels: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=TICK_SIZE, color=GREY)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    return panels


def finished(
    axes: Axes,
    handles: Sequence[Any] | None = None,
    *,
    x: Quantity | None = None,
    y: Quantity | None = None,
) -> Figure:
    """Return the figure, with a legend above it of whatever `axes` has labelled.

    `x` and `y` say what those axes measure.
    """
    figure = axes.get_figure(root=True)
    assert figure is not None
    if x:
        mark(axes, "x", x)
    if y:
        mark(axes, "y", y)
    rows = 0
    if handles := handles or axes.get_legend_handles_labels()[0]:
        columns = legend_columns(figure, [str(handle.get_label()) for handle in handles])
        rows = math.ceil(len(handles) / columns)
        figure.set_figheight(figure.get_figheight() + max(rows - 2, 0) * LEGEND_ROW / 72)
        figure.legend(
            handles=handles,
            loc="upper center",
            ncols=columns,
            frameon=False,
            fontsize=TICK_SIZE,
            columnspacing=1.2,
            handlelength=1.8,
            borderaxespad=0,
        )
    if figure.get_figwidth() == _WIDTH:
        set_margins(figure, rows)
    else:
        top = 1 - rows * LEGEND_ROW / 72 / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, 0, 1, top), hspace=0.08, wspace=0.05)
    return figure


def mark(axes: Axes, side: str, quantity: Quantity) -> None:
    """Once all is drawn, give the side "x" or "y" its label, units and line of no effect."""
    axis = getattr(axes, f"{side}axis")
    axis.set_label_text(plain(quantity.heading, 90))
    if side == "y":
        wrap_label(axis, 72 * axes.bbox.height / axes.figure.dpi)
    low, high = getattr(axes, f"get_{side}lim")()
    if quantity.form == "ratio":
        _make_logarithmic(axes, side)
    elif quantity.in_percent:
        in_percent(axis, "%" * (quantity.form == "value"))
    if quantity.neutral is not None:
        line = axes.axvline if side == "x" else axes.axhline
        line(quantity.neutral, color="black", linewidth=0.7, linestyle=(0, (4, 3)), zorder=1)
    elif quantity.bounds and max(low, quantity.bounds[0]) < min(high, quantity.bounds[1]):
        axes.set(**{f"{side}lim": tuple(quantity.clip([low, high]))})
        for dots in axes.lines:  # or one that lies on a bound would be cut in half
            dots.set_clip_on(dots.get_linestyle() != "None")


def in_percent(axis: "matplotlib.axis.Axis", sign: str = "") -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:zg}{sign}".replace("-", MINUS))


def _make_logarithmic(axes: Axes, side: str) -> None:
    """Give it plain numbers, and room for 1 and for all that the figure shows."""
    shown = [getattr(own.dataLim, f"interval{side}") for own in axes.figure.axes]
    values = np.concatenate([[1.0], *shown])
    logs = np.log(values[np.isfinite(values) & (values > 0)]).clip(-_FARTHEST_LOG, _FARTHEST_LOG)
    margin = max(0.08 * np.ptp(logs), 0.02)
    low, high = np.exp([logs.min() - margin, logs.max() + margin])
    choices = ([tick for tick in ticks if low <= tick <= high] for ticks in _RATIO_TICKS)
    ticks = next(own for own in choices if len(own) <= 7)
    axes.set(**{f"{side}scale": "log"})
    axis = getattr(axes, f"{side}axis")
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)
    axes.set(**{f"{side}lim": (low, high)})


def plain(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Return a user's words as a short label in which no dollar sign starts a formula."""
    words = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(words) > longest:  # names often differ only at their ends
        words = f"{words[: longest // 2]}…{words[1 - longest // 2 :]}"
    return words.replace("$", r"\$")


def inline_svg(figure: Figure) -> str:
    """Return SVG whose text is text, and which needs no exception in a content security policy."""
    from matplotlib import rc_context

    drawn = io.StringIO()
    with (
        _ONE_AT_A_TIME,
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "metahunt"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has fonts
        figure.savefig(drawn, format="svg", metadata={"Date": None}, transparent=True)
    root = ElementTree.fromstring(drawn.getvalue())
    # Several figures share a page, so each gets ids of its own.
    prefix = "f" + hashlib.sha256(drawn.getvalue().encode()).hexdigest()[:6]
    for element in root.iter():
        element.tag = element.tag.partition("}")[2]
        element[:] = [child for child in element if not child.tag.endswith(("style", "metadata"))]
        element.attrib = _attributes(element, prefix)
    root.attrib |= {"xmlns": "http://www.w3.org/2000/svg", "font-family": "sans-serif"}
    return ElementTree.tostring(root, encoding="unicode")


def as_png(figure: Figure) -> bytes:
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        figure.savefig(drawn := io.BytesIO(), format="png", dpi=300)
    return drawn.getvalue()


def _attributes(element: ElementTree.Element, prefix: str) -> dict[str, str]:
    found = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    for declaration in filter(str.strip, found.pop("style", "").split(";")):
        name, _, value = declaration.partition(":")
        found[name.strip()] = value.strip()
    for name in ("font-family", "white-space", *(["id"] if element.tag == "g" else [])):
        found.pop(name, None)
    if "id" in found:
        found["id"] = prefix + found["id"]
    for name in found.keys() & {"href", "clip-path"}:
        found[name] = found[name].replace("#", f"#{prefix}")
    if "d" in found:  # a hundredth of a point is finer than any screen or printer
        found["d"] = " ".join(re.sub(r"(\.\d\d)\d+", r"\1", found["d"]).split())
    return found
