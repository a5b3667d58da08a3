"""What a page opens with: who took part, and the answer with its interval."""

from dataclasses import dataclass
from functools import partial

from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.quantity import Finding
from metahunt.answers.wording import capitalised, listed
from metahunt.protocol import api
from metahunt.report import notices
from metahunt.report.figures.of_arms import plot_contrasts
from metahunt.report.panels import Panel, drawn
from metahunt.report.parts.by_arm import ByArm, alongside, followed, overall_by_arm
from metahunt.report.subject import Subject
from metahunt.support.text import counted

_MOST_HEADLINES = 3
_ONE_AT_A_TIME = " The intervals do not allow for making several comparisons."
_SIDES = {-1: "lower", 1: "higher", 0: "not clearly lower or higher"}


@dataclass(frozen=True)
class Answer:
    """`findings` are the headlines, and `refusal` says why there is none.

    `reading` says what they mean, and `basis` whom they rest on.
    """

    alpha: float
    findings: list[Finding]
    refusal: str | None
    reading: str
    basis: str
    panels: list[Panel]
    by_arm: ByArm | Omitted | None
    warnings: list[str]

    @property
    def is_a_list(self) -> bool:
        return len(self.findings) > _MOST_HEADLINES


def answer(subject: Subject, query: api.Query) -> Answer:
    """`query` asks for one number. Any other arms are set against the control beside it."""
    by_arm = attempt(
        "the table by arm or time", lambda: overall_by_arm(subject, query), is_asked=True
    )
    panels, refusals = (by_arm.panels, by_arm.refusals) if by_arm else ([], [])
    refusals = [*followed(subject).warnings, *refusals]
    found = attempt("the answer", lambda: _headlines(subject, query, by_arm, panels, refusals))
    if not isinstance(found, Omitted):
        return found
    warnings = notices.about("answer", subject, [own for own in refusals if own != found.reason])
    return Answer(query.alpha, [], found.reason, "", "", panels, by_arm, warnings)


def _headlines(
    subject: Subject,
    query: api.Query,
    by_arm: ByArm | Omitted | None,
    panels: list[Panel],
    refusals: list[str],
) -> Answer:
    findings = [subject.overall(query, own) for own in alongside(subject, query)]
    first = findings[0]
    if first.quantity.neutral is not None and not panels:
        plot = partial(plot_contrasts, {first.label: first.ends}, first.quantity)
        panels = [drawn(first.title, plot, "")]
    found = [text for finding in findings for text in finding.found.warnings]
    return Answer(
        query.alpha,
        findings,
        None,
        _reading(subject, query, findings),
        _basis(subject, query, findings) + _ONE_AT_A_TIME * (len(findings) > 1),
        panels,
        by_arm,
        notices.about("answer", subject, [*found, *subject.grid_warnings(query), *refusals]),
    )


def _reading(subject: Subject, query: api.Query, findings: list[Finding]) -> str:
    terms, first = subject.figures.terms, findings[0]
    if first.quantity.neutral is None:
        return ""
    compared = [subject.compared(own) for own in alongside(subject, query)]
    if not all(compared):  # groups of people, and not arms
        verdict = ("shows no clear difference", "lies above that", "lies below that")[first.side]
        return f"No difference would be {first.quantity.neutral:g}. The interval {verdict}."
    time = (getattr(query.functional, "subgroup", None) or {}).get(subject.figures.strata.time)
    measure = f"the {terms.measure}" + ("" if time is None else f" {terms.by(time)}")
    control = compared[0][1]
    sentences = []
    for side, words in _SIDES.items():
        if arms := [
            arm for (arm, _), own in zip(compared, findings, strict=True) if own.side == side
        ]:
            treated = listed(arms, "and" if side else "or")
            treated = treated if len(arms) <= _MOST_HEADLINES else f"{len(arms)} of these arms"
            sentences.append(
                capitalised(f"{measure} is {words} with {treated} than with {control}.")
            )
    if len(findings) == 1 and not first.side and first.quantity.form == "difference":
        _, lower, upper = first.ends
        down, up = (first.write(abs(end)).lstrip("+") for end in (lower, upper))
        unit = f" {first.quantity.unit}".rstrip()
        sentences += [f"It could be from {down}{unit} lower to {up} higher."] * bool(first.width)
    return " ".join(sentences)


def _basis(subject: Subject, query: api.Query, findings: list[Finding]) -> str:
    counts, total = sorted({own.found.n_sites for own in findings}), len(subject.figures.names)
    over = subject.taken_over(query, of_targets=False)
    start = f"{'Each' if findings[1:] else 'This'} is the average of"
    if counts == [total]:
        return f"{start} all {counted(total, 'site')}{over}."
    some = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
    return (
        f"{start} {some} of the {total:,} sites{over}. The other sites had too few people to give "
        "a value."
    )
