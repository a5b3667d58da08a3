"""Arms that were not randomised, and whose people are so unlike that a model must bridge them."""

from collections.abc import Sequence

import numpy as np

from metahunt.answers.doubts.readings import Reading
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.profile import Profile
from metahunt.support.arrays import Indices

_NOTABLE = 0.25  # of the people
_LEAST_EFFICIENCY = 0.5


def poorly_overlapping(
    question: Question, profiles: Sequence[Profile | None], arms: Sequence[Reading]
) -> Indices:
    """Return the sites that say so, or else those whose errors show it. `arms` are at one time."""
    sizes = np.array([profile.people if profile else 0 for profile in profiles])
    is_poor = np.array([bool(profile and profile.poor_overlap) for profile in profiles], bool)
    if sizes[is_poor].sum() > _NOTABLE * sizes.sum():
        return np.flatnonzero(is_poor)
    outcome = question.outcome
    if len(arms) > 1 and outcome.is_risk and arms[0].sizes is not None:
        # A risk fixes its own variance, so the errors say how many people each arm is worth.
        risks = [own.level.values.clip(0, 1) for own in arms]
        worth = sum(p * (1 - p) / own.own_variances for p, own in zip(risks, arms, strict=True))
        efficiency = worth / arms[0].sizes
        is_known = np.isfinite(efficiency)
        if is_known.any() and np.median(efficiency[is_known]) < _LEAST_EFFICIENCY:
            return np.flatnonzero(efficiency < _LEAST_EFFICIENCY)
    return np.empty(0, np.intp)
