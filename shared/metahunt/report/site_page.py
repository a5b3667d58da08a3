"""The page that goes back to a site that took part. It names no other site."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.omissions import attempt
from metahunt.answers.results import Results
from metahunt.answers.target_models import check_took_part, site_models
from metahunt.answers.totals.shapes import shape_from
from metahunt.answers.words.quantity import Finding
from metahunt.method import links
from metahunt.method.options import level
from metahunt.method.sites.checks import Sites
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.report.figures.of_one_site import plot_among_others, plot_improved
from metahunt.report.figures.slices import Slice
from metahunt.report.layout import standalone
from metahunt.report.page import opening_parts
from metahunt.report.parts.of_sites import by_site
from metahunt.report.parts.panels import MOST_FEATURES, Panel, drawn, gallery, panel_of
from metahunt.support.arrays import Array
from metahunt.target.evaluating import columns_of

_DRAWS, _PEOPLE = 1000, 128


@dataclass(frozen=True)
class Standing:
    """`alone` is the site's own estimate if it has one, and `best` that allowing for chance."""

    overall: Finding
    alone: float | None
    best: Finding | None
    among: Panel


def render_site_page(results: Results[Fit], site: str) -> str:
    fit, query, opening = results.fit, results.query, opening_parts(results)
    check_took_part(fit, site)
    shape = shape_from(fit.totals, fit.origin.id or "", is_wide=False) if fit.totals else None
    models = site_models(fit, site, shape) if shape or fit.can_predict else None
    has_released = site in fit.names and fit.of_sites is not None

    def standings() -> list[Standing]:
        return [
            _standing(results.overall(own), site) for own in results.control + results.alongside
        ]

    return standalone(
        "site",
        **opening,
        site=site,
        has_released=has_released,
        has_model=bool(models),
        standings=has_released
        and opening["answer"].findings
        and attempt("your site's own figures", standings),
        # The answer's own warnings may name other sites.
        warnings=[
            *(results.followed.warnings if fit.of_sites else ()),
            *(
                fit.grid_warnings(results.asking(functional=results.focus).query)
                if has_released
                else ()
            ),
        ],
        notes=models[1].notes if models else [],
        curves=[
            panel_of(
                f"By {fit.subject.label(own)}",
                partial(_curve, fit, *models, own, query.alpha),
            )
            for own in fit.subject.features[:MOST_FEATURES]
            if models and has_released and fit.can_predict
        ],
    )


def _standing(overall: Finding, name: str) -> Standing:
    summary, quantity, sites = overall.found, overall.quantity, by_site(overall)
    plot = partial(plot_among_others, sites, name, summary.estimate, quantity)
    caption = (
        "Each site's own estimate. Small sites lie far out by chance alone, so this is no ranking."
    )
    among = drawn("Your site beside the others", plot, caption)
    if name not in sites.index:
        return Standing(overall, None, None, among)
    own, best = sites.loc[name], None
    if summary.tau is not None:
        ends = SimpleNamespace(estimate=own["shrunk"], lower=own["lower"], upper=own["upper"])
        best = Finding(overall.label, quantity, ends)
    return Standing(overall, float(quantity.clip(own["estimate"])), best, among)


def _curve(
    fit: Fit, others: ModelDocument, improved: ModelDocument, feature: str, alpha: float
) -> Panel:
    assert fit.subject.question is not None
    figures, site = gallery(fit).baseline, fit.names.index(improved.site or "")
    sites, along = figures.model.sites, figures.along(feature)
    strata, stratum = fit.subject.strata, gallery(fit).baseline_stratum
    arm = strata.arms.index(stratum[strata.arm]) if strata.arm else 0
    time = strata.times.index(stratum[strata.time]) if strata.time else 0
    points, average = fit.subject.question.feature_points(), along.view.linear
    if sites.stand_ins:
        points = np.vstack([sites.stand_ins.draw(people, _PEOPLE) for people in along.groups])
        average = _by_position
    columns = columns_of(improved, points)

    def curves(coefficients: Array) -> Array:
        return sites.clip(average(links.mean_at(improved.link, coefficients @ columns.T)))

    block, ends = improved.blocks[time], None
    if block.factor:
        centre, factor = (
            np.array(block.coefficients[arm]),
            np.split(np.array(block.factor), len(block.coefficients))[arm],
        )
        draws = curves(
            centre + np.random.default_rng(0).standard_normal((_DRAWS, factor.shape[1])) @ factor.T
        )
        ends = np.array([curves(centre), *np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)])
    predicted = curves(np.array(others.blocks[time].coefficients[arm]))
    alone = _own_curve(sites, site, along)
    plot = plot_improved(along, alone, predicted, ends, figures.quantity_of())
    remarks = {
        f"Blue has a {level(alpha)} interval for your site's true value.": ends is not None,
        "The other features are averaged over.": len(figures.features) > 1,
        "Your data alone give no value where you had too few people.": np.isnan(alone).any(),
    }
    caption = " ".join(remark for remark, applies in remarks.items() if applies)
    return drawn(f"By {figures.label(feature)}", plot, caption)


def _by_position(values: Array) -> Array:
    return np.asarray(values.reshape(*values.shape[:-1], -1, _PEOPLE).mean(axis=-1))


def _own_curve(sites: Sites, site: int, along: Slice) -> Array:
    """A release that was flat is drawn so, and not with the shape that the fit lent it."""
    curve = along.view(sites.functions[site])
    if sites.borrowed is not None and sites.borrowed[site].any():
        curve[:] = sites.functions[site] @ sites.norm
    return np.where(along.view.gaps(sites.has_value[[site]])[0], np.nan, sites.clip(curve))
