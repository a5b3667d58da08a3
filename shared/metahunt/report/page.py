"""The report: one page that needs nothing but itself. The dashboard shows the same parts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from metahunt.answers.fit import Fit
from metahunt.answers.new_sites import Target
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.paper.methods import method_of_tables
from metahunt.answers.paper.table import Paper
from metahunt.answers.results import Results
from metahunt.answers.sections.differences import Differences, each_difference
from metahunt.answers.sections.headline import Answer, answer
from metahunt.answers.sections.left_out import checks
from metahunt.method.intervals.conformal import check_has_curves, check_interval
from metahunt.protocol.analysis.subgroups import scale_of
from metahunt.report.layout import standalone
from metahunt.report.parts.by_arm import answer_panels
from metahunt.report.parts.extra_sections import Section
from metahunt.report.parts.of_sites import covariate_panels, forest_panel
from metahunt.report.parts.panels import FOR_WORD, Panel, basis_panels, feature_panels
from metahunt.report.parts.paper import exhibits, paper_for
from metahunt.report.parts.predicted import MOST_TARGETS_DRAWN, predictions
from metahunt.report.word import as_word
from metahunt.support.files import is_for_word, write_atomically


def render_report(
    results: Results[Fit],
    targets: Sequence[Target] | Omitted = (),
    sections: Sequence[Section] = (),
) -> str:
    """The `targets` keep their own people. `sections` stand after the results."""
    fit, query = results.fit, results.query
    if query.cover == "truth":
        check_has_curves(fit.model)
    if query.adapt:  # or the methods would describe intervals that this fit cannot give
        check_interval(fit.options, query, None)
    opening = opening_parts(results)
    opening |= paper_parts(results, opening["answer"], is_whole=FOR_WORD.get())
    if fit.of_sites is None or isinstance(opening["summary"], Omitted):
        return standalone("report", **opening, has_sites=False, curves=[], sections=sections)
    predicted: object = targets
    if targets:
        said = [*opening["answer"].warnings, *fit.notices]
        predicted = attempt("the predictions", partial(predictions, results, targets, said))
    return standalone(
        "report",
        **opening | checked_parts(fit),
        has_sites=True,
        differences=drawn_differences(results),
        predicted=predicted,
        n_targets_drawn=MOST_TARGETS_DRAWN,
        curves=feature_panels(fit, query.alpha),
        sections=sections,
    )


def opening_parts(results: Results[Fit]) -> dict[str, Any]:
    """Totals lead, if they answer the question. The `summary` of the sites then comes second."""
    fit, query, of_totals = results.fit, results.query, replace(results, of_totals=True)
    has_total = bool(fit.totals) and not (query.population or query.target_weights)
    leading, summary = results, None
    if fit.of_sites is None:
        leading = of_totals
    elif has_total and attempt("the total", lambda: bool(answer(of_totals).findings)):
        # A question about the totals' own features has no summary.
        leading, summary = of_totals, attempt("the average of the sites", partial(answer, results))
    found = answer(leading)
    about = {"fit": fit, "subject": results.subject, "query": query, "summary": summary}
    return about | {"answer": found, "answer_panels": answer_panels(leading, found)}


def paper_parts(results: Results[Fit], found: Answer, *, is_whole: bool = False) -> dict[str, Any]:
    """They are of all the fit's people, so a page that is about others has none of them."""
    fit, query = results.fit, results.query
    if not fit.subject.question or query.population or query.target_weights:
        return {"exhibits": {}, "paper_method": ""}
    paper = paper_for(Paper(fit, scale_of(query.functional), query.alpha))
    shown = exhibits(paper, [*found.warnings, *fit.notices], is_whole=is_whole)
    sections = [name for name, own in shown.items() if any(own)]
    return {"exhibits": shown, "paper_method": method_of_tables(paper, sections)}


def drawn_differences(
    results: Results[Fit], *, is_alone: bool = False
) -> list[tuple[Differences | Omitted, Panel | None]]:
    found = each_difference(results, is_alone=is_alone)
    return [(own, forest_panel(own) if own else None) for own in found]


def checked_parts(fit: Fit) -> dict[str, Any]:
    """Return the parts that hold whatever the question is."""
    if not fit.can_predict:
        return {"scores": None, "explanation": None, "covariates": [], "bases": []}
    scores, explained = checks(fit)
    panels: list[Panel] | Omitted = []
    if explained:
        work = partial(covariate_panels, fit, scores or None, explained)
        panels = attempt("the figures of the covariates", work)
    return {
        "scores": scores,
        "explanation": explained,
        "covariates": panels,
        "bases": basis_panels(fit),
    }


def write_report(render: Callable[[], str], out: Path) -> None:
    content = as_word(render) if is_for_word(out) else render().encode()
    write_atomically(out, content, private=False)
