"""A fit's tables by name. One that it cannot give is absent, with what it needs."""

from collections.abc import Callable
from functools import partial

from metahunt.answers.fit import Fit
from metahunt.answers.hazards import place_of
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.paper import coefficients, outcomes, people, subgroups, survival
from metahunt.answers.paper.table import Paper, Table
from metahunt.answers.scales import check_has_hazards, scales_of
from metahunt.errors import InputError
from metahunt.method.options import Scale
from metahunt.method.sites.threads import one_thread
from metahunt.protocol import api
from metahunt.support.notices import Notice
from metahunt.support.text import quoted

_BUILDERS: dict[str, Callable[[Paper], Table]] = {
    "flow": people.flow,
    "people": people.people,
    "outcomes": outcomes.outcomes,
    "effects": outcomes.effects,
    "subgroups": subgroups.subgroups,
    "coefficients": coefficients.coefficients,
    "balance": people.balance,
    "sites": outcomes.sites,
    "curves": survival.curves,
    "survival": survival.survival,
}
_WITH_TIMES = ("curves", "survival")


def tables(fit: Fit, request: api.TablesRequest) -> api.Tables:
    paper = Paper(fit, request.scale, request.alpha)
    _check_scale(paper)
    usual = [own for own in _BUILDERS if paper.question.outcome.times or own not in _WITH_TIMES]
    found = {name: table(paper, name) for name in request.names or usual}
    absent = {name: own.reason for name, own in found.items() if isinstance(own, Omitted)}
    notices = [notice for own in found.values() if own for notice in own.notices]
    notices += [
        Notice("table_absent", f"There is no table of {n}. {why}") for n, why in absent.items()
    ]
    standing = [*fit.out_of_date, *(fit.totals.notices if fit.totals else fit.doubts())]
    return api.Tables(
        tables={name: own.rows for name, own in found.items() if own},
        absent=absent,
        warnings=fit.subject.labelled([*standing, *notices]),
        scale=request.scale,
        alpha=request.alpha,
        fit=fit.origin.id,
    )


@one_thread()
def table(paper: Paper, name: str) -> Table | Omitted:
    fit, build = (
        paper.fit,
        partial(attempt, f"the table of {name}", partial(_BUILDERS[name], paper)),
    )
    return fit.derived.get((name, paper.scale, paper.alpha), build)


def scales_for(fit: Fit) -> list[Scale]:
    """Return those on which this fit's tables can compare the arms."""
    assert fit.subject.question
    has_hazards = fit.totals or fit.model.hazards
    return [own for own in scales_of(fit.subject.question) if has_hazards or own != "hazard_ratio"]


def usual_scale(fit: Fit) -> Scale:
    """Journals give a relative effect for an event, and a difference for a mean."""
    question, scales = fit.subject.question, scales_for(fit)
    wanted: list[Scale] = ["hazard_ratio", "ratio"]
    is_relative = question and question.arm_column and question.outcome.kind != "mean"
    return next((own for own in wanted if is_relative and own in scales), "difference")


def _check_scale(paper: Paper) -> None:
    if paper.scale == "hazard_ratio":
        check_has_hazards(paper.question)
        if not paper.fit.totals:
            place_of(paper.question, paper.fit.model, is_by_features=False)
    elif paper.scale not in (scales := scales_for(paper.fit)):
        raise InputError(
            f"There is no {paper.scale.replace('_', ' ')}. The scales are {quoted(scales)}.",
            code="no_ratio",
        )
