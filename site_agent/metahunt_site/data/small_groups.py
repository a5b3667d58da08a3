"""Taking out of the features whatever sets a few people apart, before any model sees them."""

from functools import partial

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.protocol.question import Question
from metahunt_site.data.rows import Rows
from metahunt_site.disclosure.policy import Policy


def hide_small_groups(rows: Rows, question: Question, policy: Policy) -> tuple[Array, list[str]]:
    """Return the features, and a note for each level or feature that was merged away."""
    features, notes, fewest = rows.features.copy(), [], policy.min_level
    few, is_small = too_few(question, policy), partial(is_small_group, rows, policy)
    for column, (name, feature) in zip(features.T, question.features.items(), strict=True):
        known = ~np.isnan(column)
        if feature.levels:
            for place, level in enumerate(feature.levels):
                if is_small(column == place):
                    column[column == place] = np.nan
                    notes.append(f'"{name}": {few} are "{level}", so it gets the average.')
        elif known.any():
            # By rows, the commonest value may be that of one person with many rows.
            usual = column == commonest(column[known])
            is_copied = rows.people_in(usual) < min(fewest, usual.sum()) and 2 * usual.mean() > 1
            if is_copied or is_small(known & ~usual):
                column[:] = np.nan
                notes.append(
                    f'"{name}": {few} differ from the rest, so the learner does not use it.'
                )
            else:
                low, high = _shared_ends(column[known], rows.person[known], fewest)
                if question.uncertainty and low < high:  # clipping would steepen every line
                    for extreme in (column <= low, column >= high):
                        column[extreme] = column[extreme].mean()
                else:
                    column[:] = column.clip(low, high)
    return features, notes


def is_small_group(rows: Rows, policy: Policy, members: Mask) -> bool:
    is_thin = any(rows.people_in(members & arm) < policy.min_level // 2 for arm in rows.arms)
    return bool(members.any() and (rows.people_in(members) < policy.min_level or is_thin))


def too_few(question: Question, policy: Policy) -> str:
    in_arm = f", or {policy.min_level // 2} in an arm," if question.treatment else ""
    return f"fewer than {policy.min_level} people{in_arm}"


def rarest_outcome(rows: Rows) -> int:
    """Return the fewest people, in any arm, whose outcome is not the one that all others share."""
    counts = []
    for arm in rows.arms:
        lowest, highest = np.full(rows.n_people, np.inf), np.full(rows.n_people, -np.inf)
        np.minimum.at(lowest, rows.person[arm], rows.outcome[arm])
        np.maximum.at(highest, rows.person[arm], rows.outcome[arm])
        sharing = np.unique(lowest[lowest == highest], return_counts=True)[1]
        counts.append(rows.people_in(arm) - int(sharing.max(initial=0)))
    return min(counts)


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
