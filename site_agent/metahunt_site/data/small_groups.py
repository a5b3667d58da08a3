"""Taking out of the features whatever sets a few people apart, before any model sees them."""

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.protocol.question import Question
from metahunt_site.data.rows import Rows
from metahunt_site.disclosure.policy import Policy


def hide_small_groups(rows: Rows, question: Question, policy: Policy) -> tuple[Array, list[str]]:
    """Return the features, and a note for each level or feature that was merged away."""
    features, notes, treated = rows.features.copy(), [], rows.treated == 1
    fewest, fewest_in_arm = policy.min_level, policy.min_level // 2
    few = f"fewer than {fewest} people"
    few += f", or {fewest_in_arm} in an arm," if question.treatment else ""

    def is_small(members: Mask) -> bool:
        arms = (members & treated, members & ~treated) if question.treatment else ()
        is_thin = any(rows.people_in(arm) < fewest_in_arm for arm in arms)
        return bool(members.any() and (rows.people_in(members) < fewest or is_thin))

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
                column[:] = column.clip(*_shared_ends(column[known], rows.person[known], fewest))
    return features, notes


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
