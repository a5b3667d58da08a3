"""Figures with their titles and captions, ready for a page."""

from base64 import b64encode
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial

from markupsafe import Markup

from metahunt.answers.fit import Fit
from metahunt.answers.omissions import Omitted, attempt
from metahunt.method.options import level
from metahunt.report.figures.canvas import Figure, as_png, inline_svg
from metahunt.report.figures.gallery import Figures, figures_for

MOST_FEATURES = 4
FOR_WORD = ContextVar("FOR_WORD", default=False)  # figures are then pictures, and not SVG
_TALL = 5  # inches, from which two usual figures fit beside it


@dataclass(frozen=True)
class Panel:
    """A figure that could not be drawn is `omitted`, and has no `svg`."""

    title: str
    svg: Markup
    caption: str
    is_tall: bool
    omitted: Omitted | None = None


@lru_cache(maxsize=4)
def gallery(fit: Fit) -> Figures:
    return figures_for(fit.model, fit.subject, fit.names)


def drawn(title: str, figure: "Figure | Callable[[], Figure]", caption: str) -> Panel:
    """Given a function that draws it, a figure that fails takes no other with it."""

    def draw() -> Panel:
        own = figure() if callable(figure) else figure
        return Panel(title, _embedded(own), caption, own.get_figheight() > _TALL)

    return panel_of(title, draw)


def _embedded(figure: Figure) -> Markup:
    if not FOR_WORD.get():
        return Markup(inline_svg(figure))
    return Markup('<img src="data:image/png;base64,{}">').format(b64encode(as_png(figure)).decode())


def panel_of(title: str, make: Callable[[], Panel]) -> Panel:
    found = attempt(f"the figure “{title}”", make)
    return Panel(title, Markup(), "", False, found) if isinstance(found, Omitted) else found


def feature_panels(fit: Fit, alpha: float, first: str = "") -> list[Panel]:
    """The overall function along each of a few features, starting with the one that is `first`."""
    figures, panels = gallery(fit), []
    if first:
        figures.along(first)  # refuses a feature that the grid lacks
    caption = f"The overall estimate, with its {level(alpha)} confidence interval."
    if not figures.strata.arm:
        is_shrunk = figures.model.sites.variances.any()
        caption += f" A grey line is one site{', allowing for chance' * bool(is_shrunk)}."
    draw = figures.arms if figures.strata.arm else figures.sites
    for name in sorted(figures.features, key=lambda own: own != first)[:MOST_FEATURES]:
        panels.append(drawn(f"By {figures.label(name)}", partial(draw, name, alpha), caption))
    return panels


def basis_panels(fit: Fit) -> list[Panel]:
    """Without a feature a function is one number, and a single basis is just the sites' mean."""
    figures, model = gallery(fit), fit.model
    if not figures.features:
        return []
    panels = []
    if len(model.basis_mixing) > 1:
        feature = figures.features[0]
        role = "Every prediction is a mixture of them." if model.hunt else "They summarise the fit."
        caption = f"The patterns that the sites share. {role}"
        title = f"The bases, by {figures.label(feature)}"
        panels.append(drawn(title, partial(figures.bases, feature), caption))
        caption = "Each row mixes the bases into the nearest match for one site's function."
        panels.append(drawn("The sites' weights", figures.weights, caption))
    if len(model.reconstruction_error) > 1:
        caption = "More bases always reconstruct the sites better. At the elbow, that levels off."
        caption += " Validation measures how well they predict other sites." * bool(model.cv_error)
        panels.append(drawn("How many bases", figures.choice_of_k, caption))
    return panels
