"""A picture of the values that would leave."""

from pathlib import Path
from typing import TYPE_CHECKING

from metahunt_cli.plots import save_plot
from metahunt_cli.terminal import say

if TYPE_CHECKING:
    from metahunt_site.agent import Review


def draw(review: "Review", path: Path | None) -> None:
    if not path:
        return
    if review.undrawn:
        say("There is no plot before the noise is drawn. `site submit` draws one before it asks.")
        return
    from metahunt_site.reviewing import picture_of

    save_plot(picture_of(review), path)
