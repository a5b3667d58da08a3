"""The figures of predictions for new sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metahunt.answers.omissions import Omitted, attempt
from metahunt.method.options import level
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.report import notices
from metahunt.report.figures.of_targets import plot_forest
from metahunt.report.panels import Panel, drawn, panel_of
from metahunt.report.parts.by_arm import ByArm, alongside, target_by_arm
from metahunt.report.subject import MOST_TARGETS_DRAWN, Subject, Target
from metahunt.support.text import counted

MOST_IN_FOREST = 20


@dataclass(frozen=True)
class Predictions:
    """`compared` has each arm against the control, with its answer at every target."""

    targets: Sequence[Target]
    compared: list[tuple[NamedFunctional, list[api.Prediction | None]]]
    by_arm: list[tuple[Target, ByArm | Omitted]]
    warnings: list[str]
    panels: list[Panel]


def predictions(
    subject: Subject, targets: Sequence[Target], query: api.Query, said: Sequence[str]
) -> Predictions:
    """No warning is repeated that the page has `said` already."""
    by_arm = [
        (own, attempt("this table", partial(target_by_arm, subject, own, query, has_figures=False)))
        for own in targets[:MOST_TARGETS_DRAWN]
        if own.by_arm
    ]
    warnings = notices.of_targets(subject, targets, said)
    panels = prediction_panels(subject, targets, query)
    return Predictions(targets, comparisons(subject, targets, query), by_arm, warnings, panels)


def comparisons(
    subject: Subject, targets: Sequence[Target], query: api.Query
) -> list[tuple[NamedFunctional, list[api.Prediction | None]]]:
    """Return each arm against the control at the targets, or nothing if the query says it all."""
    answers = [target.by_arm for target in targets if target.by_arm]
    if not answers or len(asked := alongside(subject, query)) < 2:
        return []
    return [
        (one, [next(own.found for own in each if own.functional == one) for each in answers])
        for one in asked
    ]


def prediction_panels(
    subject: Subject, targets: Sequence[Target], query: api.Query, feature: str = ""
) -> list[Panel]:
    """A curve runs along `feature`, or else the first one, if there are any."""
    figures, forests = subject.figures, [(targets, query)]
    if compared := comparisons(subject, targets, query):
        forests = [
            (
                [
                    replace(t, prediction=own, of_truth=None)
                    for t, own in zip(targets, found, strict=False)
                    if own
                ],
                query.model_copy(update={"functional": one}),
            )
            for one, found in compared
        ]
    panels = [
        panel_of("Among the sites", partial(_among_the_sites, subject, *own))
        for own in forests
        if own[0]
    ]
    if compared:
        covered = f" The interval is for {targets[0].covered}."
        panels = [replace(own, caption=own.caption + covered) for own in panels]
    if feature := feature or next(iter(figures.features), ""):
        if feature not in figures.features:
            figures.along(feature)  # refuses it
        first, *others = (
            panel_of(
                f"{t.name}, by {figures.label(feature)}",
                partial(_curve, subject, t, query, feature),
            )
            for t in targets[:MOST_TARGETS_DRAWN]
        )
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


def _among_the_sites(subject: Subject, targets: Sequence[Target], query: api.Query) -> Panel:
    figures, shown = subject.figures, targets[:MOST_IN_FOREST]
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
        figures.quantity_of(query.functional),
        query.alpha,
        np.array(truths) if truths else None,
    )
    caption = "Below the prediction is each site's own estimate, which includes its sampling error."
    if len(shown) < len(targets):
        caption += f" The first {len(shown)} targets are shown."
    if lacking := int(np.isnan(own).sum()):
        caption += f" Too many gaps leave out {counted(lacking, 'site')}."
    label = subject.called(query.functional)
    return drawn("Among the sites" + f": {label}" * bool(label), plot, caption)


def _curve(subject: Subject, target: Target, query: api.Query, feature: str) -> Panel:
    figures = subject.figures
    curve = figures.curve(
        [dict(target.covariates)],
        feature,
        query.alpha,
        truth=target.truth and target.truth.values,
        population=query.population,
        adapt=query.adapt,
        bandwidth=query.bandwidth,
        band=query.band,
    )
    interval = f"The {level(query.alpha)} interval"
    reach = "the whole curve at once" if query.band else "each point on its own"
    caption = f"{interval} is for {reach}."
    if target.prediction.upper is None:
        caption = "The interval is unbounded, so none is drawn."
    if target.of_truth:
        caption = f"{interval} for the true value is for each point on its own."
        is_apart = query.band and target.prediction.upper is not None
        caption += f" That for its own study is for {reach}." * is_apart
    caption += " The other features are averaged over." * (len(figures.features) > 1)
    return drawn(f"{target.name}, by {figures.label(feature)}", curve, caption)
