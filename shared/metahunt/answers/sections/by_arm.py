"""Each arm at each time, and each against the control, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from metahunt.answers.sections.follow_up import FollowUp
from metahunt.answers.subject import Subject
from metahunt.answers.words.quantity import Finding, Quantity
from metahunt.populations.strata import Answered
from metahunt.support.notices import Notice


@dataclass(frozen=True)
class Line:
    """`found` has the arm's "own" value, and by scale those against the control.

    It `is_thin` if few people were still followed by its time.
    """

    arm: str
    time: float | None
    found: dict[str, Finding]
    is_control: bool
    is_thin: bool


@dataclass(frozen=True)
class ByArm:
    """`heads` says what the columns of `found` are, and `refusals` why a cell is empty.

    If the table is for a subgroup, `where` names it.
    """

    lines: list[Line]
    heads: dict[str, Quantity]
    interval: str
    where: str
    refusals: list[Notice]


def arranged(
    subject: Subject, answers: Sequence[Answered[Any]], interval: str, followed: FollowUp
) -> ByArm:
    strata, lines, heads = subject.strata, dict[Any, Line](), dict[str, Quantity]()
    for answer in answers:
        asked = answer.functional
        arm, time = (asked.subgroup.get(name) for name in (strata.arm, strata.time))
        time = max(strata.times) if asked.scale == "hazard_ratio" else time
        marks = arm in strata.arms[:1], time in followed.thin
        line = Line(subject.terms.arm(arm) if strata.arm else "", time, {}, *marks)
        line, head = lines.setdefault((arm, time), line), asked.scale if asked.versus else "own"
        heads[head] = subject.quantity_of(asked)
        if answer.found:
            line.found[head] = subject.finding(asked, answer.found)
    where = subject.where(strata.matching(answers[0].functional.subgroup)[1])
    refusals = subject.labelled(own.refusal for own in answers if own.refusal)
    return ByArm(list(lines.values()), heads, interval, where, refusals)
