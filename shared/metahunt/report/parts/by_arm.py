"""Each arm at each time, and each against the control: a table, with its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from metahunt.answers.follow_up import FollowUp, follow_up, leading
from metahunt.answers.omissions import attempt
from metahunt.answers.quantity import Finding, Quantity
from metahunt.answers.wording import as_given, capitalised
from metahunt.method.options import level
from metahunt.populations.strata import Answered, answer_each
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.report.figures.of_arms import plot_contrasts, plot_risks
from metahunt.report.panels import Panel, drawn
from metahunt.report.parts.people import count_people
from metahunt.report.subject import Subject, Target

_MOST_CONTRASTS = 12  # beyond that, only the time that leads is drawn


@dataclass(frozen=True)
class Line:
    """`found` has the arm's "own" value, and by scale those against the control.

    It `is_thin` if few people were still followed by its time.
    """

    arm: str
    time: str
    found: dict[str, Finding]
    is_control: bool
    is_thin: bool


@dataclass(frozen=True)
class ByArm:
    """`heads` says what the columns of `found` are, and `refusals` why a cell is empty."""

    lines: list[Line]
    heads: dict[str, Quantity]
    interval: str
    panels: list[Panel]
    refusals: list[str]


def followed(subject: Subject) -> FollowUp:
    figures = subject.figures

    def work() -> FollowUp:
        return follow_up(
            figures.strata,
            lambda own: subject.overall(api.Query(), own).found,
            count_people(subject),
            is_risk=figures.model.sites.bounds == (0, 1),
        )

    return attempt("the choice of a time", work) or FollowUp(
        min(figures.strata.times, default=None)
    )


def in_focus(subject: Subject, query: api.Query) -> api.Query:
    """Without a functional, a page goes into the differences at the time that leads."""
    if query.functional not in ("mean", None) or not (strata := subject.figures.strata):
        return query

    def ask(own: GridFunctional) -> Finding:
        return subject.overall(query, own)

    questions, lead = strata.questions("difference"), followed(subject).lead
    found = attempt(
        "the choice of an arm", lambda: leading(strata, questions, lead, ask), is_asked=True
    )
    return query.model_copy(update={"functional": found or questions[0]})


def alongside(subject: Subject, query: api.Query) -> list[NamedFunctional]:
    """If the query sets an arm against the control, add the other arms at that time and scale."""
    focus, questions = query.functional, subject.questions(query)
    if not (isinstance(focus, GridFunctional) and focus.versus and focus in questions):
        return [focus]
    alike = [own for own in questions if (own.versus, own.scale) == (focus.versus, focus.scale)]
    return supported(subject, query, alike) or [focus]


def of_the_control(subject: Subject, query: api.Query) -> list[NamedFunctional]:
    """Return the control's own value, if the query sets an arm against it."""
    focus = query.functional
    if not (
        isinstance(focus, GridFunctional) and focus.versus and focus in subject.questions(query)
    ):
        return []
    return supported(subject, query, [GridFunctional(subgroup=focus.versus)])


def overall_by_arm(subject: Subject, query: api.Query) -> ByArm | None:
    if not subject.figures.strata:
        return None
    answers = answer_each(subject.questions(query), lambda own: subject.overall(query, own).found)
    return _arranged(subject, query, answers, "confidence interval", has_figures=True)


def target_by_arm(
    subject: Subject, target: Target, query: api.Query, *, has_figures: bool = True
) -> ByArm:
    interval = f"interval for {target.covered}"
    return _arranged(subject, query, target.by_arm, interval, has_figures=has_figures)


def supported(
    subject: Subject, query: api.Query, questions: Sequence[Any]
) -> list[NamedFunctional]:
    """Return the questions that enough sites have values for."""
    answers = answer_each(questions, lambda own: subject.overall(query, own))
    return [own.functional for own in answers if own.found]


def _arranged(
    subject: Subject,
    query: api.Query,
    answers: Sequence[Answered[Any]],
    interval: str,
    *,
    has_figures: bool,
) -> ByArm:
    figures, strata = subject.figures, subject.figures.strata
    lines, heads, thin = [], dict[str, Quantity](), followed(subject).thin
    for stratum in strata.each():
        found: dict[str, Finding] = {}
        for answer in (own for own in answers if own.functional.subgroup == stratum):
            head = answer.functional.scale if answer.functional.versus else "own"
            heads[head] = figures.quantity_of(answer.functional)
            if answer.found:
                found[head] = subject.finding(answer.functional, answer.found)
        arm, time = (as_given(stratum.get(name or "", "")) for name in (strata.arm, strata.time))
        marks = arm in strata.arms[:1], stratum.get(strata.time or "") in thin
        lines.append(Line(arm and figures.terms.arm(arm), time, found, *marks))
    refusals = list(dict.fromkeys(own.refusal for own in answers if own.refusal))
    interval = f"{level(query.alpha)} {interval}"
    scale = getattr(query.functional, "scale", "difference")
    panels = _panels(subject, lines, scale, f"Each bar is a {interval}.") if has_figures else []
    return ByArm(lines, heads, interval, panels, refusals)


def _panels(subject: Subject, lines: list[Line], scale: str, bars: str) -> list[Panel]:
    figures, strata, panels = subject.figures, subject.figures.strata, []
    if len(strata.times) > 1 and strata.time:
        arms: dict[str, list[Any]] = {}
        for line in lines:
            own = line.found.get("own")
            arms.setdefault(line.arm, []).append(own.ends if own else [np.nan] * 3)
        curves = {arm: np.array(ends) for arm, ends in arms.items()}
        time, quantity = figures.label(strata.time), figures.quantity_of()
        plot = partial(plot_risks, curves, np.array(strata.times), time, quantity)
        caption = f"{bars} Lines only join the times that were asked for."
        panels.append(drawn("Over time", plot, caption))
    if compared := [line for line in lines if scale in line.found]:
        if len(compared) > _MOST_CONTRASTS:
            last = [compared[0], *(line for line in compared if not line.is_thin)][-1]
            compared = [line for line in compared if line.time == last.time]
        rows = {
            line.arm + f", by {line.time}" * bool(line.time) + "*" * line.is_thin: line.found[
                scale
            ].ends
            for line in compared
        }
        plot = partial(plot_contrasts, rows, compared[0].found[scale].quantity)
        caption = bars + " The axis is logarithmic." * (scale != "difference")
        caption += " * Few were still followed." * any(line.is_thin for line in compared)
        arm = "each arm" if len(strata.arms) > 2 else compared[0].arm
        panels.append(drawn(capitalised(f"{arm} against {lines[0].arm}"), plot, caption))
    return panels
