"""The figures of how sites differ, and of whether their covariates explain that."""

from functools import partial

import pandas as pd

from metahunt.answers.fit import Fit
from metahunt.answers.sections.differences import Differences
from metahunt.answers.sections.left_out import Explanation, Scores
from metahunt.answers.words.quantity import Finding
from metahunt.method.options import level
from metahunt.report.figures.of_fit import plot_left_out
from metahunt.report.figures.of_summary import is_funnel, plot_summary
from metahunt.report.parts.panels import Panel, drawn, gallery
from metahunt.support.text import counted

_MOST_MARKED, _MOST_COVARIATES = 3, 5


def by_site(overall: Finding) -> pd.DataFrame:
    return pd.DataFrame(map(dict, overall.found.sites)).set_index("site").astype(float)


def forest_panel(found: Differences) -> Panel:
    overall, alpha, sites = found.overall, found.alpha, by_site(found.overall)
    rows = {"Overall": overall.ends}
    for label, own in (("New site: truth", found.of_truth), ("New site: study", found.of_estimate)):
        if own and own.width is not None:
            rows[label] = own.ends
    caption = "The diamond is the overall estimate"
    caption += ", and a bar below it is an interval for a new site. " if len(rows) > 1 else ". "
    if overall.common:
        rows["Common effect"] = overall.common.ends
    if is_funnel(sites):
        caption += (
            "Each dot is a site, with the most precise at the top. If all had the same true value, "
            f"about {level(alpha)} would lie in the shaded funnel."
        )
    elif overall.found.tau is None:
        caption += "Each square is one site's own estimate."
    else:
        caption += (
            "A square is a site's own estimate, with its interval. A dot is the best guess of its "
            "true value, which for a noisy site lies closer to the overall estimate."
        )
    if overall.quantity.form == "ratio":
        caption += " Ratios are measured from the pooled values, so no site lacks one."
    marked = [own.site for own in found.without[:_MOST_MARKED]]
    plot = partial(plot_summary, rows, sites, alpha, overall.quantity, marked)
    return drawn("Each site's estimate", plot, caption)


def covariate_panels(fit: Fit, scores: Scores | None, explained: Explanation) -> list[Panel]:
    figures, panels = gallery(fit), []
    if scores:
        caption = (
            f"Each of {counted(len(scores.evaluation.sites), 'site')} is predicted from its "
            "covariates, by a fit that never saw it. A good fit keeps to the diagonal."
        )
        plot = plot_left_out(scores.evaluation, scores.quantity)
        panels.append(drawn("Left-out sites", plot, caption))
    caption = "The prediction as this covariate changes, and any others stay as they are."
    most = 1 if explained.verdict == "no" else _MOST_COVARIATES  # the rest would be flatter still
    for place, name in enumerate(own.covariate for own in figures.baseline.dependences[:most]):
        title = f"Sites by {figures.label(name)}"
        panels.append(drawn(title, figures.covariates(name), caption * (place == 0)))
    return panels
