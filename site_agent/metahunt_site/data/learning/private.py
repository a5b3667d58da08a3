"""The values and covariates of a differentially private release."""

import numpy as np

from metahunt.learners import private_ridge
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.profile import Profile
from metahunt_site.data.covariates import rounded_count, rounded_to
from metahunt_site.data.learning.choosing import Learnt
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.policy import Policy, judge


def learn_privately(
    rows: Rows, manifest: Manifest, policy: Policy
) -> tuple[Learnt, dict[str, float], Profile]:
    """Return the values, computed covariates and size. Rows reach them only through noisy sums."""
    assert manifest.outcome.ends is not None
    assert policy.epsilon is not None
    low, high = manifest.outcome.ends
    middle, reach = (low + high) / 2, (high - low) / 2
    response = (rows.outcome - middle) / reach
    specs, names = list(manifest.features.values()), list(manifest.features)
    averaged = sorted({names.index(c.mean_of) for c in manifest.covariates.values() if c.mean_of})
    chances = (manifest.treatment and manifest.treatment.chances) or [1.0]
    # A person is in one arm only, so each arm's sums may take the whole of epsilon.
    arms = [
        private_ridge.noisy_sums(rows.features[own], response[own], specs, averaged, policy.epsilon)
        for own in rows.arms
    ]
    count = max(sum(arm.count for arm in arms), policy.min_people)
    sizes = [_arm_size(arms, arm, count, own) for arm, own in zip(arms, chances, strict=True)]
    grid = manifest.feature_points()
    means = [
        middle + reach * private_ridge.predict(arm, size, grid, specs)
        for arm, size in zip(arms, sizes, strict=True)
    ]
    means = means if manifest.uncertainty else [mean.clip(low, high) for mean in means]

    covariates: dict[str, float] = {}
    for name, covariate in manifest.covariates.items():
        if covariate.row_count:
            covariates[name] = rounded_count(count)
        elif covariate.mean_of and (ends := manifest.features[covariate.mean_of].range):
            place = names.index(covariate.mean_of)
            total = sum(arm.x[sum(map(private_ridge.width, specs[:place]))] for arm in arms)
            position = total / max(sum(arm.known[averaged.index(place)] for arm in arms), 1)
            mean = float(np.interp(position, (-1, 1), ends))
            covariates[name] = rounded_to(mean, (ends[1] - ends[0]) / 100)
    values = means[1] - means[0] if manifest.estimand == "cate" else np.ravel(means, "F")
    if not np.isfinite(values).all():
        raise FloatingPointError
    # Going flat would itself tell of the events, and void the guarantee.
    events = judge(True, rules.events_rule(policy), "the noise stands in for this")
    learnt = Learnt(values, np.empty((0, len(values))), [events], [])
    return learnt, covariates, Profile(people=rounded_count(count))


def _arm_size(
    arms: list[private_ridge.Sums], arm: private_ridge.Sums, count: float, chance: float
) -> float:
    """Weigh the arm's noisy count against what its chance expects, each by its precision."""
    if len(arms) == 1:
        return count
    surplus = arm.count - chance * sum(own.count for own in arms)
    by_chance = count * chance * (1 - chance)
    by_noise = arm.count_variance * ((1 - chance) ** 2 + (len(arms) - 1) * chance**2)
    return max(chance * count + surplus * by_chance / (by_chance + by_noise), 1)
