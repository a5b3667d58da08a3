"""The scales on which an analysis can compare its arms."""

import math

from metahunt.errors import InputError
from metahunt.method.options import Scale
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.support.text import label_key, quoted


def scales_of(question: Question) -> list[Scale]:
    """Return those on which its arms, or any two groups, can be compared."""
    low, high = question.bounds or (-math.inf, math.inf)
    allowed: dict[Scale, object] = {
        "difference": True,
        "ratio": low >= 0,
        "odds_ratio": low >= 0 and high <= 1,
        "hazard_ratio": question.outcome.time and question.arm_column,
    }
    return [scale for scale, is_allowed in allowed.items() if is_allowed]


def check_has_hazards(question: Question) -> None:
    if "hazard_ratio" not in (scales := scales_of(question)):
        lacking = 'the estimand "arms"' if question.outcome.time else "a time of follow-up"
        raise InputError(
            f"A hazard ratio needs {lacking}, which this analysis does not have. Its scales are "
            f"{quoted(scales)}.",
            code="no_hazard_ratio",
        )


def check_hazard_ratio(question: Question, functional: GridFunctional) -> None:
    check_has_hazards(question)
    assert question.treatment
    arm, time = (label_key(own or "") for own in (question.arm_column, question.outcome.time))
    one, other = (
        {label_key(name): value for name, value in (side or {}).items()}
        for side in (functional.subgroup, functional.versus)
    )
    arms = one.pop(arm, None), other.pop(arm, None)
    if None in arms or arms[0] == arms[1] or one != other or time in one:
        raise InputError(
            "A hazard ratio sets two arms against each other, for the same people and over all of "
            f'the follow-up. Give each side no time, and another "{question.arm_column}" from '
            f"{quoted(question.treatment.levels)}.",
            code="no_hazard_ratio",
        )
