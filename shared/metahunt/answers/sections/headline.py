"""The answer that a page opens with: its interval, what it means, and whom it rests on."""

from dataclasses import dataclass

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.omissions import Omitted, attempt
from metahunt.answers.results import Results
from metahunt.answers.sections.by_arm import ByArm
from metahunt.answers.subject import Subject
from metahunt.answers.totals.words import basis_of_totals
from metahunt.answers.words.placing import about
from metahunt.answers.words.quantity import Finding
from metahunt.answers.words.wording import capitalised, listed
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import scale_of
from metahunt.support.notices import Notice
from metahunt.support.text import counted

_MOST_HEADLINES = 3
_ONE_AT_A_TIME = " The intervals do not allow for making several comparisons."
_SIDES = {-1: "lower", 1: "higher", 0: "not clearly lower or higher"}


@dataclass(frozen=True)
class Answer:
    """`findings` are the headlines, and `refusal` says why there is none.

    `reading` says what they mean, and `basis` whom they rest on. Any `hazard_ratios` stand
    beside them.
    """

    alpha: float
    findings: list[Finding]
    refusal: str | None
    reading: str
    basis: str
    by_arm: ByArm | Omitted | None
    warnings: list[Notice]
    hazard_ratios: list[Finding]

    @property
    def is_a_list(self) -> bool:
        return len(self.findings) > _MOST_HEADLINES


def answer(results: Results[Fit]) -> Answer:
    """Any other arms are set against the control beside the one in focus."""
    fit, subject, query = results.fit, results.subject, results.query
    by_arm = attempt("the table by arm or time", results.by_arm, is_asked=True)

    def headlines() -> tuple[list[Finding], str, str]:
        findings = list(map(results.overall, results.alongside))
        basis = basis_of_totals(findings) if results.of_totals else _basis(fit, query, findings)
        return findings, _reading(subject, findings), basis + _ONE_AT_A_TIME * (len(findings) > 1)

    found = attempt("the answer", headlines, is_asked=True)
    refusal = subject.labelled([found.reason])[0] if isinstance(found, Omitted) else None
    findings, reading, basis = found or ([], "", "")
    hazards = (
        attempt("the hazard ratio", lambda: [*map(results.overall, results.hazard_ratios)]) or []
    )
    hazards = [own for own in hazards if len(findings) <= _MOST_HEADLINES]
    warnings = [own for finding in findings + hazards for own in finding.found.warnings]
    if unstratified := next((own for own in warnings if own.code == "hazards_unstratified"), None):
        basis, warnings = (
            f"{basis} {unstratified}",
            [own for own in warnings if own != unstratified],
        )
    warnings += [*results.followed.warnings, *(by_arm.refusals if by_arm else ())]
    standing = fit.totals.notices if fit.totals and results.of_totals else fit.notices
    warnings = subject.labelled([*about(standing, "answer"), *warnings])
    warnings = [own for own in warnings if own != refusal]
    return Answer(query.alpha, findings, refusal, reading, basis, by_arm, warnings, hazards)


def taken_over(fit: Fit, query: api.Query, *, of_targets: bool = True) -> str:
    """Return a clause that says over whom the query averages, if it does."""
    question = fit.subject.question
    if getattr(query.functional, "at", None) or not fit.subject.features:
        return ""
    if query.target_weights or query.population:
        return ", for the population that was given"
    if fit.given_people:
        return ", for the population that was given for the fit"
    if question and fit.is_of_the_consortium:
        sources = {spec.source for spec in question.covariates.values()}
        is_moved = of_targets and bool(sources & question.features.keys())
        moved = ", moved to the new site's own means and shares" * is_moved
        return f", for the mix of people at all the sites together{moved}"
    if np.ptp(fit.model.sites.grid_weights):
        return ", by the grid's weights"
    return ", with all the grid's points counting the same"


def _reading(subject: Subject, findings: list[Finding]) -> str:
    terms, first = subject.terms, findings[0]
    if first.quantity.neutral is None:
        return ""
    compared = [subject.compared(own.functional) for own in findings]
    if not all(compared):  # groups of people, and not arms
        verdict = ("shows no clear difference", "lies above that", "lies below that")[first.side]
        return f"No difference would be {first.quantity.neutral:g}. The interval {verdict}."
    group = getattr(first.functional, "subgroup", None) or {}
    time, where = group.get(subject.strata.time), subject.where(subject.strata.matching(group)[1])
    measure = f"{where}, " * bool(where) + f"the {terms.measure}"
    if scale_of(first.functional) == "hazard_ratio":
        measure = measure.replace("the risk of", "the hazard of", 1)
    measure += "" if time is None else f" {terms.by(time)}"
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


def _basis(fit: Fit, query: api.Query, findings: list[Finding]) -> str:
    counts, total = sorted({own.found.n_sites for own in findings}), len(fit.names)
    over = taken_over(fit, query, of_targets=False)
    start = f"{'Each' if findings[1:] else 'This'} is the average of"
    basis = f"{start} all {counted(total, 'site')}{' that released' * bool(fit.totals)}{over}."
    if counts != [total]:
        some = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
        basis = (
            f"{start} {some} of the {total:,} sites{over}. The other sites had too few people to "
            "give a value."
        )
    if findings[0].found.over:
        basis += f" A subgroup stands for {findings[0].found.over}."
    return basis
