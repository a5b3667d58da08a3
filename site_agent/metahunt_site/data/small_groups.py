"""Taking out of the features whatever sets a few people apart, before any model sees them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from metahunt.learners.survival import chance_of_follow_up
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.question import Question
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice
from metahunt_site.disclosure.policy import Policy

_FEW_CENSORED = 0.1


def hide_small_groups(rows: Rows, question: Question, policy: Policy) -> tuple[Array, list[Notice]]:
    """Return the features, and a note for each level or feature that was merged away."""
    features, notes, fewest = rows.features.copy(order="F"), [], policy.min_level
    few, is_small = too_few(question, policy), partial(is_small_group, rows, policy)
    for column, (name, feature) in zip(features.T, question.features.items(), strict=True):
        known = ~np.isnan(column)
        if feature.levels:
            for place, level in enumerate(feature.levels):
                # Where each arm has values of its own, the gaps have dealt with its levels.
                if is_small(column == place) and not (question.uncertainty and question.arm_column):
                    column[column == place] = np.nan
                    text = f'"{name}": {few} are "{level}", so it gets the average.'
                    notes.append(Notice("level_merged", text))
        elif known.any():
            # By rows, the commonest value may be that of one person with many rows.
            usual = column == commonest(column[known])
            is_copied = rows.people_in(usual) < min(fewest, usual.sum()) and 2 * usual.mean() > 1
            if is_copied or is_small(known & ~usual):
                column[:] = np.nan
                text = f'"{name}": {few} differ from the rest, so the learner does not use it.'
                notes.append(Notice("feature_unused", text))
            else:
                low, high = _shared_ends(column[known], rows.person[known], fewest)
                if question.uncertainty and low < high:  # clipping would steepen every line
                    for extreme in (column <= low, column >= high):
                        column[extreme] = column[extreme].mean()
                else:
                    column[:] = column.clip(low, high)
    return features, notes


def is_small_group(rows: Rows, policy: Policy, members: Mask) -> bool:
    arms = filter(np.any, rows.arms)
    is_thin = any(rows.people_in(members & arm) < policy.min_level // 2 for arm in arms)
    return bool(members.any() and (rows.people_in(members) < policy.min_level or is_thin))


def too_few(question: Question, policy: Policy) -> str:
    in_arm = f", or {policy.min_level // 2} in an arm," if question.treatment else ""
    return f"fewer than {policy.min_level} people{in_arm}"


def levels_of(rows: Rows) -> Iterator[Mask]:
    for column, spec in zip(rows.features.T, rows.question.features.values(), strict=True):
        yield from (column == number for number in range(len(spec.levels or ())))


def follow_up_of(rows: Rows, policy: Policy) -> Mask:
    """Return (arms, times): whether enough of the arm would still be under observation by then.

    The dead do not count as such, or a site followed for 90 days would give a risk at 180.
    """
    times = np.array(rows.question.outcome.times or ())
    followed = np.ones((len(rows.arms), max(len(times), 1)), bool)
    for own, arm in zip(followed, rows.arms, strict=True):
        if len(times):
            chance = chance_of_follow_up(rows.follow_up[arm], rows.outcome[arm] == 1, times)
            own[:] = arm.sum() * chance >= policy.min_level - 1e-9
            # Past a last death the risk is 100%, which only nearly complete follow-up can show.
            if np.sum(rows.outcome[arm] == 0) > _FEW_CENSORED * arm.sum():
                own &= times <= rows.follow_up[arm].max()
    return followed


def rarest_outcome(rows: Rows) -> int:
    return int(event_counts(rows)[[arm.any() for arm in rows.arms]].min())


def event_counts(rows: Rows) -> Indices:
    """Return (arms, times): the people whose outcome is not the one that all others share.

    With times, that is the fewer of those who had the event since the last time, and who lack it.
    """
    counts, outcome = [], rows.outcome
    for arm in rows.arms:
        if rows.question.outcome.kind == "risk_by_time":
            events = np.array([np.sum(status & arm) for status in rows.statuses])
            counts.append(np.minimum(np.diff(events, prepend=0), arm.sum() - events))
            continue
        lowest, highest = np.full(rows.n_people, np.inf), np.full(rows.n_people, -np.inf)
        np.minimum.at(lowest, rows.person[arm], outcome[arm])
        np.maximum.at(highest, rows.person[arm], outcome[arm])
        sharing = np.unique(lowest[lowest == highest], return_counts=True)[1]
        counts.append(np.array([rows.people_in(arm) - sharing.max(initial=0)]))
    return np.array(counts)


def commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _shared_ends(values: Array, person: Indices, most: int) -> tuple[float, float]:
    """Return ends that several people share. A fit would pass through a lone extreme."""

    def end(signed: Array) -> float:
        lowest = np.full(person.max() + 1, np.inf)
        np.minimum.at(lowest, person, signed)
        lowest = np.sort(lowest[np.isfinite(lowest)])
        return float(lowest[: min(max(len(lowest) // 20, 3), most)][-1])

    return end(values), -end(-values)
