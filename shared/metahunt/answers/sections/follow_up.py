"""The time to lead with, and the later ones at which few people are still followed.

No site says how many it followed. But a risk p with variance v is as precise as that of
p(1 - p) / v people, and so the sites' summaries show how that number falls with time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metahunt.answers.words.wording import as_given
from metahunt.populations.strata import Strata, answer_each
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice

# People who left still add precision. With 40% of it, 10% to 20% of the people are left.
_LEAST_PRECISION, _LEAST_FOLLOWED = 0.4, 0.1
_FEWEST_EVENTS = 10  # for a variance to say how many people there are


@dataclass(frozen=True)
class FollowUp:
    """`lead` is None without times. The `thin` times have values, but from few people."""

    lead: float | None = None
    thin: tuple[float, ...] = ()

    @property
    def warnings(self) -> list[Notice]:
        return [
            Notice(
                "few_followed",
                f"By the time {as_given(time)}, few people were still followed and free of the "
                "event. Figures from then on rest on those few, and their intervals may be too "
                "narrow.",
            )
            for time in self.thin[:1]
        ]


def follow_up(
    strata: Strata,
    summary_of: Callable[[GridFunctional], Any],
    people: float | None = None,
    *,
    is_risk: bool = True,
) -> FollowUp:
    """Lead with the last time at which enough are followed in every arm, or else with the first.

    A summary may be the method's or the API's. `people` is the number at all the sites.
    """
    if not strata.times:
        return FollowUp()
    answers = answer_each(strata.questions(), summary_of)
    found = np.reshape([_counts(own.found, is_risk) for own in answers], (len(strata.times), -1, 3))
    sites, worth, followed = found[:, found[..., 0].any(axis=0)].transpose(2, 0, 1)
    if not sites.size:
        return FollowUp(strata.times[0])
    most = np.fmax.reduce(worth)
    precision = np.where(np.isnan(worth), sites / sites.max(axis=0), worth / most)
    is_thin = ((precision < _LEAST_PRECISION) | (followed < _LEAST_FOLLOWED * most)).any(axis=1)
    # Even the first time may be a late one. Adjusting for features can halve people's worth.
    is_thin |= followed.sum(axis=1) < _LEAST_FOLLOWED / 2 * (people or 0)
    enough = int(np.argmax(np.r_[is_thin, True]))
    late = zip(strata.times[enough:], sites[enough:].any(axis=1), strict=True)
    return FollowUp(strata.times[max(enough - 1, 0)], tuple(time for time, has in late if has))


def leading(
    strata: Strata,
    questions: Sequence[GridFunctional],
    lead: float | None,
    ask: Callable[[GridFunctional], object],
) -> GridFunctional:
    """Return the last of the `questions` that has an answer at the time `lead`, or else before."""
    timely = [
        own
        for own in questions
        if lead is None or float(str((own.subgroup or {}).get(strata.time or "", lead))) <= lead
    ] or questions
    usable = (own for own in reversed(timely) if answer_each([own], ask)[0].found)
    return next(usable, timely[0])


def _counts(summary: Any, is_risk: bool) -> Array:
    """Return the sites, the people that they are worth, and those of them without the event."""
    if summary is None:
        return np.array([0, np.nan, np.nan])
    rows, risk, worth = summary.sites, summary.estimate, np.nan
    stated = [own.standard_error for own in rows] if isinstance(rows, list) else rows.standard_error
    if is_risk and ((errors := np.array(stated, float)) > 0).all():
        worth = risk * (1 - risk) * np.sum(errors**-2.0)
    worth = worth if worth * risk >= _FEWEST_EVENTS else np.nan
    return np.array([summary.n_sites, worth, worth * (1 - risk)])
