"""The figures of predictions for new sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.new_sites import Target
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.results import Results
from metahunt.answers.sections.by_arm import ByArm
from metahunt.answers.words.placing import once_for_all
from metahunt.method.options import level
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.report.figures.of_targets import plot_forest
from metahunt.report.parts.panels import Panel, drawn, gallery, panel_of
from metahunt.support.notices import Notice
from metahunt.support.text import counted

MOST_IN_FOREST, MOST_TARGETS_DRAWN = 20, 6


@dataclass(frozen=True)
class Predictions:
    """`compared` has each arm against the control, with its answer at every target."""

    targets: Sequence[Target]
    compared: list[tuple[NamedFunctional, list[api.Prediction | None]]]
    by_arm: list[tuple[Target, ByArm | Omitted | None]]
    warnings: list[Notice]
    panels: list[Panel]


def predictions(
    results: Results[Fit], targets: Sequence[Target], said: Sequence[str] = (), feature: str = ""
) -> Predictions:
    """No warning is repeated that the page has `said` already."""
    by_arm = [
        (own, attempt("this table", partial(results.by_arm, own)))
        for own in targets[:MOST_TARGETS_DRAWN]
        if own.by_arm
    ]
    each = ((own.name, results.subject.labelled(own.leading.warnings)) for own in targets)
    warnings = once_for_all([(name, [one for one in own if one not in said]) for name, own in each])
    tables = [target.leading_by_arm for target in targets]
    compared = [
        (one, [next(own.found for own in table if own.functional == one) for table in tables])
        for one in (results.alongside if len(results.alongside) > 1 else ())
    ]
    panels = _panels(results, targets, compared, feature)
    return Predictions(targets, compared, by_arm, warnings, panels)


def _panels(
    results: Results[Fit],
    targets: Sequence[Target],
    compared: list[tuple[NamedFunctional, list[api.Prediction | None]]],
    feature: str,
) -> list[Panel]:
    """A curve runs along `feature`, or else the first one, if there are any."""
    fit, figures = results.fit, gallery(results.fit)
    forests = [
        (
            [
                replace(t, prediction=own, of_truth=None)
                for t, own in zip(targets, found, strict=True)
                if own
            ],
            one,
        )
        for one, found in compared
    ] or [(list(targets), targets[0].query.functional)]
    panels = [
        panel_of("Among the sites", partial(_among_the_sites, fit, *own))
        for own in forests
        if own[0]
    ]
    if compared:
        covered = f" The interval is for {targets[0].covered}."
        panels = [replace(own, caption=own.caption + covered) for own in panels]
    if feature := feature or next(iter(figures.features), ""):
        if feature not in figures.features:
            figures.along(feature)  # refuses it
        curves = [
            (f"{own.name}{called}, by {figures.label(feature)}", own, stratum)
            for own in targets[:MOST_TARGETS_DRAWN]
            for called, stratum in _arms_on_view(results).items()
        ]
        draw = partial(_curve, fit, feature, results.query.band)
        first, *others = (panel_of(own[0], partial(draw, *own)) for own in curves)
        panels.append(first)
        panels += [
            replace(own, caption="") if own.caption == first.caption else own for own in others
        ]
    if len(targets) == 1 and figures.model.covariates_used:
        caption = (
            "The prediction is a sum of the sites' functions, in shares that add up to 100%. "
            "A share can be negative, as in a regression."
        )
        plot = partial(figures.contributions, [dict(targets[0].covariates)])
        panels.append(drawn("The sites that count most", plot, caption))
    return panels


def _arms_on_view(results: Results[Fit]) -> dict[str, dict[str, Any]]:
    """Return both arms of a comparison, by their words in a title, or else the baseline."""
    arm, usual = results.subject.strata.arm, results.subject.as_usual(results.focus)
    if not (arm and usual and usual.subgroup and usual.versus):
        return {"": {}}
    arms = (str(side[arm]) for side in (usual.versus, usual.subgroup))
    return {f", {results.subject.terms.arm(own)}": {arm: own} for own in arms}


def _people_of(fit: Fit, target: Target) -> api.Query:
    """Return the target's query, over the same people as its prediction."""
    means = fit.own_means(target.query, target.covariates)
    return fit.in_own_terms(target.query, means, must_agree=False)[0]


def _among_the_sites(fit: Fit, targets: Sequence[Target], functional: NamedFunctional) -> Panel:
    subject, shown = fit.subject, targets[:MOST_IN_FOREST]
    fit, query = fit.answering(targets[0].query.model_copy(update={"functional": functional}))
    figures = gallery(fit)
    if targets[1:] or not query.population:  # all are set beside sites with one mix of people
        is_common = all(own.query.population == query.population for own in targets)
        query = fit.in_own_terms(
            query if is_common else api.Query(functional=query.functional, alpha=query.alpha)
        )[0]
    else:
        query = _people_of(fit, replace(targets[0], query=query))
    ends = [
        [t.prediction.estimate, t.prediction.lower, t.prediction.upper]
        + ([t.of_truth.lower, t.of_truth.upper] if t.of_truth else [])
        for t in shown
    ]
    truths = [target.truth.mean for target in shown if target.truth]
    own = figures.own_values(figures.functional_of(query), query.target_weights)
    plot = plot_forest(
        np.array(ends, dtype=float).T,
        [target.name for target in shown],
        own,
        figures.names,
        subject.quantity_of(functional),
        query.alpha,
        np.array(truths) if truths else None,
    )
    caption = "Below the prediction is each site's own estimate, which includes its sampling error."
    if len(shown) < len(targets):
        caption += f" The first {len(shown)} targets are shown."
    if lacking := int(np.isnan(own).sum()):
        caption += f" Too many gaps leave out {counted(lacking, 'site')}."
    label = subject.called(functional)
    return drawn("Among the sites" + f": {label}" * bool(label), plot, caption)


def _curve(
    fit: Fit, feature: str, is_band: bool, title: str, target: Target, stratum: dict[str, Any]
) -> Panel:
    figures, query = gallery(fit), _people_of(fit, target)
    curve = figures.curve(
        [dict(target.covariates)],
        feature,
        query.alpha,
        stratum=stratum,
        truth=target.truth and target.truth.values,
        population=query.population,
        target_weights=query.target_weights,
        adapt=query.adapt,
        bandwidth=query.bandwidth,
        band=is_band,
    )
    interval = f"The {level(query.alpha)} interval"
    reach = "the whole curve at once" if is_band else "each point on its own"
    caption = f"{interval} is for {reach}."
    if target.prediction.upper is None:
        caption = "The interval is unbounded, so none is drawn."
    if target.of_truth:
        caption = f"{interval} for the true value is for each point on its own."
        is_apart = is_band and target.prediction.upper is not None
        caption += f" That for its own study is for {reach}." * is_apart
    caption += " The curve is from the releases alone." * target.prediction.uses_totals
    caption += " The other features are averaged over." * (len(figures.features) > 1)
    return drawn(title, curve, caption)
