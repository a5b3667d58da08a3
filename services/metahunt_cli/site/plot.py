"""A picture of the values that would leave."""

from pathlib import Path
from typing import TYPE_CHECKING

from metahunt_cli.plots import save_plot
from metahunt_cli.site.review import standard_errors, subject
from metahunt_cli.terminal import say

if TYPE_CHECKING:
    from metahunt_site.agent import Review


def draw(review: "Review", path: Path | None) -> None:
    """Draw every value against each feature. Nothing is averaged, so that a spike shows."""
    if not path:
        return
    if review.undrawn:
        say("There is no plot before the noise is drawn. `site submit` draws one before it asks.")
        return
    import numpy as np
    from matplotlib.figure import Figure

    from metahunt.protocol.analysis.question import Feature
    from metahunt.report.figures.canvas import BLUE, plain

    manifest, values = review.manifest, np.array(review.release.values, float)
    errors = np.array(standard_errors(review.release))
    drawn_against = manifest.grid_columns or {"everyone": Feature()}
    columns = min(len(drawn_against), 3)
    rows = -(-len(drawn_against) // columns)
    figure = Figure(figsize=(3.6 * columns + 1, 2.8 * rows + 0.4), layout="constrained")
    grid = manifest.grid.as_numbers(manifest.grid_columns)
    for number, (name, feature) in enumerate(drawn_against.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        places = grid[:, number] if grid.size else np.zeros(1)
        if len(errors):
            axes.vlines(places, values - errors, values + errors, color="0.85", linewidth=0.8)
        axes.plot(places, values, ".", color=BLUE, alpha=0.6)
        if feature.levels:
            gaps = set(places) - set(places[~np.isnan(values)])
            labels = [
                plain(word) + "\n(gap)" * (n in gaps) for n, word in enumerate(feature.levels)
            ]
            axes.set_xticks(range(len(labels)), labels)
            axes.set_xlim(-0.5, len(labels) - 0.5)
        axes.set_xlabel(plain(manifest.labels.get(name, name)))
        axes.spines[["top", "right"]].set_visible(False)
    title = plain(f"What would leave: {subject(manifest)}", 90)
    figure.suptitle(title + "\nGrey lines reach one standard error." * bool(len(errors)), size=10)
    save_plot(figure, path)
