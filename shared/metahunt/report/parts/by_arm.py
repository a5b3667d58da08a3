"""The figures of the answer, and of a table by arm and time."""

from functools import partial
from typing import Any

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.results import Results
from metahunt.answers.sections.by_arm import ByArm
from metahunt.answers.sections.headline import Answer
from metahunt.answers.words.wording import as_given, capitalised
from metahunt.report.figures.of_arms import plot_contrasts, plot_risks
from metahunt.report.parts.panels import Panel, drawn

_MOST_CONTRASTS = 12  # beyond that, only the time that leads is drawn


def answer_panels(results: Results[Fit], answer: Answer) -> list[Panel]:
    if panels := arm_panels(results, answer.by_arm or None):
        return panels
    return [
        drawn(own.title, partial(plot_contrasts, {own.label: own.ends}, own.quantity), "")
        for own in answer.findings[:1]
        if own.quantity.neutral is not None
    ]


def arm_panels(results: Results[Fit], by_arm: ByArm | None) -> list[Panel]:
    if by_arm is None:
        return []
    subject, lines, panels = results.subject, by_arm.lines, []
    strata, scale = subject.strata, getattr(results.focus, "scale", "difference")
    bars, times = (
        f"Each bar is a {by_arm.interval}.",
        list(dict.fromkeys(own.time for own in lines)),
    )
    if len(times) > 1 and strata.time:
        arms: dict[str, list[Any]] = {}
        for line in lines:
            own = line.found.get("own")
            arms.setdefault(line.arm, []).append(own.ends if own else [np.nan] * 3)
        curves = {arm: np.array(ends) for arm, ends in arms.items()}
        axes = np.array(times), subject.label(strata.time), subject.quantity_of()
        caption = f"{bars} Lines only join the times that were asked for."
        panels.append(drawn("Over time", partial(plot_risks, curves, *axes), caption))
    if compared := [line for line in lines if scale in line.found]:
        if len(compared) > _MOST_CONTRASTS:
            last = [compared[0], *(line for line in compared if not line.is_thin)][-1]
            compared = [line for line in compared if line.time == last.time]
        rows = {}
        for line in compared:
            when = "" if line.time is None else f", by {as_given(line.time)}"
            rows[line.arm + when + "*" * line.is_thin] = line.found[scale].ends
        plot = partial(plot_contrasts, rows, compared[0].found[scale].quantity)
        caption = bars + " The axis is logarithmic." * (scale != "difference")
        caption += " * Few were still followed." * any(line.is_thin for line in compared)
        arm = "each arm" if len(strata.arms) > 2 else compared[0].arm
        panels.append(drawn(capitalised(f"{arm} against {lines[0].arm}"), plot, caption))
    return panels
