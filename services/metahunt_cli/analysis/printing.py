"""Fits, summaries and predictions as text, in the words and units of the pages."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from textwrap import fill
from types import SimpleNamespace
from typing import Any

from metahunt.answers.new_sites import numbered
from metahunt.answers.results import Results, Targets
from metahunt.answers.subject import Subject
from metahunt.answers.totals.words import basis_of_totals
from metahunt.answers.words.placing import once_for_all
from metahunt.answers.words.quantity import MINUS, Finding
from metahunt.answers.words.wording import as_given, figure, p_value
from metahunt.errors import InputError
from metahunt.method.options import level
from metahunt.populations.strata import Answered
from metahunt.protocol.api import FEWEST_SUBMISSIONS, FEWEST_TO_SUMMARISE, FitSummary, Query
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt_cli.terminal import show, table, warn

_OF_A_POINT = ("estimate", "lower", "upper", "tau", "n_sites")


def summarised(results: Results[Any], leave_one_out: bool = False) -> Any:
    """Return what `--json` prints: one summary, or one for each arm and time."""
    if _is_by_arm(results):
        answers = results.summaries(leave_one_out)
        _refuse_if_empty(results, answers)
        return answers
    return results.summary(results.query.functional, leave_one_out)


def predicted(results: Results[Any], targets: Targets) -> Any:
    if _is_by_arm(results):
        return results.predictions(targets)
    return results.predict(results.query.functional, targets)


def show_fit(
    subject: Subject, fit: FitSummary, n_sites: int, scored: Query | None, start: str = ""
) -> None:
    if totals := fit.totals:
        people = counted(totals.people or 0, "person", "people")
        show(start + (totals.fault or f"totals of {people} at {counted(totals.sites, 'site')}."))
        start = "From the releases: "
    if fit.n_bases is None:
        show(f"{start}nothing. There are {n_sites}, and a summary needs {FEWEST_TO_SUMMARISE}.")
        return
    if subject.question and n_sites < FEWEST_SUBMISSIONS:
        show(f"{start}a summary of {n_sites} sites. Predictions need {FEWEST_SUBMISSIONS}.")
        return
    bases = counted(fit.n_bases or 0, "basis", "bases")
    people = f" with about {fit.population.people:,} people" if fit.population else ""
    covariates = ", ".join(map(subject.label, fit.covariates)) or "none"
    show(f"{start}{bases} from {n_sites} sites{people}; covariates: {covariates}.")
    rows, write = [], subject.quantity_of().write_distance
    for size, error in fit.reconstruction_error.items():
        marks = [word for word, at in (("elbow", fit.elbow), ("fitted", fit.n_bases)) if at == size]
        validated = write(fit.cv_error[size]) if size in fit.cv_error else ""
        rows.append((size, write(error), validated, ", ".join(marks)))
    show(table(["bases", "reconstruction", "cross-validation", ""], rows))
    if fit.shares:
        shares = [(name, f"{s:.0%}") for name, s in fit.shares.items() if s >= 0.005]
        _show(["member", "share"], shares)
    if fit.evaluation and scored:
        write = subject.quantity_of(scored.functional).write_distance
        scores = [
            (
                name,
                write(own.bias, own.rmse),
                write(own.rmse),
                f"{own.coverage:.0%}",
                write(own.length),
            )
            for name, own in fit.evaluation.scores.items()
        ]
        _show(["left out in turn", "bias", "rmse", "coverage", "length"], scores)


def show_summary(
    results: Results[Any],
    *,
    each_site: bool = False,
    leave_one_out: bool = False,
    said: Sequence[Notice] = (),
) -> None:
    subject, found = results.subject, summarised(results, leave_one_out)
    interval = f"{level(results.query.alpha)} confidence interval"
    answers = found if isinstance(found, list) else [Answered(results.query.functional, found)]
    warn(subject.labelled(own for own in _warnings(results, answers) if own not in said))
    if results.query.functional is None:
        _show_curves(subject, interval, [("", found)])
        return
    findings = [subject.finding(own.functional, own.found) for own in answers]
    if _is_by_arm(results):
        is_few = any(own.common for own in findings)
        rows = [
            (own, [own.label, *_ends(own), *_spread(own), *[_common(own)] * is_few])
            for own in findings
        ]
        _show_by_quantity(["estimate", interval, "tau", "sites", *["common effect"] * is_few], rows)
    else:
        _show_overall(findings[0], interval)
    for own in (own for own in findings if own.found):
        if each_site:
            _show_sites(own, results.query.alpha)
        if leave_one_out:
            rest = [
                (one.site, f"{one.weight:.1%}", *_ends(replace(own, found=one)))
                for one in own.found.leave_one_out
            ]
            _show(["site left out", "weight", "overall without it", interval], rest, own)


def show_total(results: Results[Any]) -> None:
    subject, found = results.subject, summarised(results)
    answers = found if isinstance(found, list) else [Answered(results.query.functional, found)]
    warn(subject.labelled(_warnings(results, answers)))
    findings, rows = [subject.finding(own.functional, own.found) for own in answers], []
    for own in findings:
        tested = p_value(own.found.p_value) if own.found and own.found.p_value is not None else ""
        rows.append((own, [own.label or "overall", *_ends(own), tested]))
    _show_by_quantity(["estimate", f"{level(results.query.alpha)} confidence interval", ""], rows)
    if any(own.found for own in findings):
        show("\n" + fill(basis_of_totals([own for own in findings if own.found]), 100))


def show_predictions(
    results: Results[Any],
    targets: Targets,
    names: Sequence[str] | None = None,
    said: Sequence[Notice] = (),
) -> None:
    subject, query, names = (
        results.subject,
        results.query,
        names or numbered("Target", len(targets)),
    )
    heads = {"of_truth": "true value", "prediction": "own study"}
    if query.functional is None:
        curves = list(zip(names, results.predict(None, targets).predictions, strict=True))
        kind = "of_truth" if query.cover == "truth" else "prediction"
        leading = [[Answered(None, own)] for _, own in curves]
        _show_curves(subject, f"{level(query.alpha)} interval: {heads[kind]}", curves)
    else:
        tables: Any = (
            results.tables_at(targets, names)
            if results.is_open
            else [
                [Answered(own.query.functional, own)]
                for own in results.at_new_sites(results.focus, targets, names)
            ]
        )
        _refuse_if_empty(results, cells := [own for answers in tables for own in answers])
        heads = {
            kind: f"{level(query.alpha)} interval: {head}"
            for kind, head in heads.items()
            if any(getattr(own.found, kind, None) for own in cells)
        }
        leading = [
            [replace(own, found=own.found and own.found.leading) for own in each] for each in tables
        ]
        rows = []
        for asked in zip(*tables, strict=True):
            for name, own in zip(names, asked, strict=True):
                both = [
                    subject.finding(own.functional, getattr(own.found, kind, None))
                    for kind in heads or [""]
                ]
                label = ", ".join(filter(None, [name, both[0].label]))
                rows.append(
                    (
                        both[0],
                        [label, _ends(both[0])[0], *(_ends(one)[1] for one in both[: len(heads)])],
                    )
                )
        _show_by_quantity(["estimate", *heads.values()], rows)
    each = [
        subject.labelled(own for own in _warnings(results, one) if own not in said)
        for one in leading
    ]
    warn(once_for_all(list(zip(names, each, strict=True))))
    for name, answers in zip(names, leading, strict=True):
        if shares := next((own.found.contributions for own in answers if own.found), None):
            ranked = sorted(shares.items(), key=lambda part: -abs(part[1]))
            _show(
                ["site", f"contribution to {name}"], [(site, f"{own:.1%}") for site, own in ranked]
            )


def _refuse_if_empty(results: Results[Any], answers: Sequence[Answered[Any]]) -> None:
    """With totals, a whole table may be closed, or the fit may have no model."""
    refusals = [own.refusal for own in answers if own.refusal]
    if getattr(results.subject.question, "totals", None) and len(refusals) == len(answers):
        raise InputError(refusals[0], code=refusals[0].code)


def _is_by_arm(results: Results[Any]) -> bool:
    return results.query.functional is not None and results.is_open


def _warnings(results: Results[Any], answers: Sequence[Answered[Any]]) -> list[Notice]:
    found = [warning for own in answers if own.found for warning in own.found.warnings]
    late = results.followed.warnings if _is_by_arm(results) else []
    return found + [own.refusal for own in answers if own.refusal] + late


def _show_overall(overall: Finding, interval: str) -> None:
    found, unit = overall.found, f" {overall.quantity.unit}".rstrip()
    lines = [
        overall.title,
        f"Overall, from {found.n_sites} sites: {overall.estimate}{unit} ({interval} "
        f"{overall.interval})",
    ]
    if found.i_squared is not None and found.p_value is not None:
        lines.append(
            f"Between sites: tau {_spread(overall)[0]}, I-squared {found.i_squared:.0%}; "
            f"test of no difference: Q {figure(found.q)}, {p_value(found.p_value)}"
        )
    if overall.common:
        lines.append(f"If all sites have one true value: {_common(overall)}")
    show("\n".join(lines).replace(MINUS, "-"))


def _show_sites(overall: Finding, alpha: float) -> None:
    rows = []
    for own in overall.found.sites:
        rows.append([own.site, overall.write(own.estimate)])
        if own.shrunk is not None:
            shrunk = replace(overall, found=own.model_copy(update={"estimate": own.shrunk}))
            rows[-1] += [
                overall.quantity.write_distance(own.standard_error, overall.width),
                *_ends(shrunk),
            ]
    heads = ["site", "estimate", "standard error", "shrunk", f"{level(alpha)} interval"]
    _show(heads[: len(rows[0])], rows, overall)


def _show_curves(subject: Subject, interval: str, curves: Sequence[tuple[str, Any]]) -> None:
    """A curve is a prediction with its target's name, or a summary with none."""
    quantity, rows, arm = subject.quantity_of(), [], subject.strata.arm
    points = [
        map(subject.terms.arm if name == arm else as_given, own)
        for name, own in subject.points.items()
    ]
    named = list(zip(*points, strict=True)) or [()]
    for name, curve in curves:
        parts = {part: own for part, own in curve if isinstance(own, list) and part in _OF_A_POINT}
        for place, point in enumerate(named):
            found = SimpleNamespace(
                **{"tau": None} | {part: own[place] for part, own in parts.items()}
            )
            own = Finding("", quantity, None if found.estimate is None else found)
            rows.append(
                [name, *point, *_ends(own)] if name else [*point, *_ends(own), *_spread(own)]
            )
    heads = [*map(subject.label, subject.points), quantity.heading, interval]
    show(
        table(["new site", *heads] if curves[0][0] else [*heads, "tau", "sites"], rows).replace(
            MINUS, "-"
        )
    )


def _show_by_quantity(heads: list[str], rows: list[tuple[Finding, list[str]]]) -> None:
    grouped = groupby(rows, lambda row: row[0].quantity.heading)
    tables = (table([heading, *heads], [cells for _, cells in own]) for heading, own in grouped)
    show("\n\n".join(tables).replace(MINUS, "-"))


def _show(heads: list[str], rows: Iterable[Sequence[object]], of: Finding | None = None) -> None:
    title = ", ".join(filter(None, [of.quantity.heading, of.label])) + "\n" if of else ""
    show(f"\n{title}{table(heads, rows)}".replace(MINUS, "-"))


def _ends(own: Finding) -> list[str]:
    return [own.estimate, own.interval] if own.found else ["no value", ""]


def _common(own: Finding) -> str:
    return "{} ({})".format(*_ends(own.common)) if own.common else ""


def _spread(own: Finding) -> list[str]:
    if not own.found:
        return ["", ""]
    tau = "" if own.found.tau is None else own.quantity.write_distance(own.found.tau, own.width)
    return [tau, str(own.found.n_sites)]
