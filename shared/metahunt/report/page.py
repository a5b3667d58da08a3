"""The report: one page that needs nothing but itself."""

from collections.abc import Sequence
from functools import partial

from markupsafe import Markup

from metahunt.answers.omissions import Omitted, attempt
from metahunt.method.intervals.conformal import check_has_curves, check_interval
from metahunt.protocol import api
from metahunt.report import notices, panels
from metahunt.report.layout import stylesheet, templates
from metahunt.report.parts.answer import answer
from metahunt.report.parts.by_arm import in_focus
from metahunt.report.parts.differences import each_difference
from metahunt.report.parts.extra_sections import Section
from metahunt.report.parts.left_out import Belief, Explanation, assess, explanation
from metahunt.report.parts.predicted import predictions
from metahunt.report.subject import MOST_TARGETS_DRAWN, Subject, Target, one_number


def render_report(
    subject: Subject,
    targets: Sequence[Target] | Omitted,
    query: api.Query,
    sections: Sequence[Section] = (),
) -> str:
    """The targets' predictions answer `one_number(in_focus(subject, query))`.

    `sections` stand after the results, and before the method.
    """
    single = one_number(in_focus(subject, query))
    query = single.model_copy(update={"band": query.band})
    if query.cover == "truth":
        check_has_curves(subject.figures.model)
    if query.adapt:  # or the methods would describe intervals that this fit cannot give
        check_interval(subject.options, query, None)
    opening, (belief, explained) = answer(subject, single), checks(subject)
    said = [*opening.warnings, *notices.labelled(subject, subject.warnings)]
    predicted: object = targets
    if targets:
        predicted = attempt("the predictions", partial(predictions, subject, targets, query, said))
    return (
        templates()
        .get_template("report.html.jinja")
        .render(
            style=Markup(stylesheet()),
            subject=subject,
            query=query,
            answer=opening,
            differences=each_difference(subject, single),
            belief=belief,
            explanation=explained,
            predicted=predicted,
            n_targets_drawn=MOST_TARGETS_DRAWN,
            curves=panels.feature_panels(subject, query.alpha),
            sections=sections,
            bases=panels.basis_panels(subject),
        )
    )


def checks(subject: Subject) -> tuple[Belief | Omitted | None, Explanation | Omitted | None]:
    """Return how the fit did at sites that were left out, and what that says of its covariates."""
    belief = attempt("the scores at left-out sites", lambda: assess(subject))
    if isinstance(belief, Omitted):
        return belief, None
    return belief, attempt("whether the covariates help", lambda: explanation(subject, belief))
