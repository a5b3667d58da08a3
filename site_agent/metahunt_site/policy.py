"""What this site will not release, whatever a manifest asks for."""

import numpy as np

from metahunt.arrays import Array, Mask
from metahunt.errors import PolicyError
from metahunt.protocol.question import Question
from metahunt_site.rows import Rows

FEWEST_PEOPLE = 30
SMALLEST_GROUP = 10
SMALLEST_GROUP_IN_ARM = 5
PEOPLE_A_PARAMETER = 3


def check_people(rows: Rows, question: Question) -> None:
    if len(rows.outcome) < FEWEST_PEOPLE:
        raise _declined(f"{FEWEST_PEOPLE} people, and the file has {len(rows.outcome)} usable rows")
    if question.treatment:
        smaller = int(min(rows.treated.sum(), (1 - rows.treated).sum()))
        if smaller < SMALLEST_GROUP:
            raise _declined(f"{SMALLEST_GROUP} people in each arm, and one arm has {smaller}")


def hide_small_groups(rows: Rows, question: Question) -> tuple[Array, list[str]]:
    """Return the features without whatever sets a few people apart, and notes on it."""
    features, notes = rows.features.copy(), []
    few = f"fewer than {SMALLEST_GROUP} people"
    few += f", or {SMALLEST_GROUP_IN_ARM} in an arm," if question.treatment else ""

    def is_small(members: Mask) -> bool:
        arms = np.bincount(rows.treated[members].astype(int), minlength=2)
        thin = question.treatment is not None and arms.min() < SMALLEST_GROUP_IN_ARM
        return bool(members.any() and (arms.sum() < SMALLEST_GROUP or thin))

    for column, (name, feature) in zip(features.T, question.features.items(), strict=True):
        known = ~np.isnan(column)
        if feature.levels:
            for place, level in enumerate(feature.levels):
                if is_small(column == place):
                    column[column == place] = np.nan
                    notes.append(f'"{name}": {few} are "{level}", so it gets the average.')
        elif known.any() and is_small(known & (column != _commonest(column[known]))):
            column[:] = np.nan
            notes.append(f'"{name}": {few} differ from the rest, so the learner does not use it.')
        elif known.any():
            column[:] = column.clip(*_shared_ends(column[known]))
    return features, notes


def computed_covariates(rows: Rows, question: Question) -> dict[str, float]:
    """Return counts to the nearest ten, and means to their standard error's digit."""
    covariates: dict[str, float] = {}
    for name, covariate in question.covariates.items():
        if covariate.row_count:
            covariates[name] = (len(rows.outcome) + 5) // 10 * 10
        elif covariate.mean_of:
            column = rows.features[:, list(question.features).index(covariate.mean_of)]
            values = column[~np.isnan(column)]
            if len(values) < SMALLEST_GROUP:
                raise _declined(
                    f'{SMALLEST_GROUP} people behind the covariate "{name}", and {len(values)} '
                    f'have a value of "{covariate.mean_of}"'
                )
            covariates[name] = _rounded_mean(values)
    return covariates


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _shared_ends(values: Array) -> tuple[float, float]:
    """Return ends that several people share. A fit would pass through a lone extreme."""
    ordered, sharing = np.sort(values), int(np.clip(len(values) // 20, 3, SMALLEST_GROUP))
    return float(ordered[:sharing][-1]), float(ordered[-sharing:][0])


def _rounded_mean(values: Array) -> float:
    """Round to the power of ten nearest the standard error, since finer digits are only noise."""
    if np.sum(values != (common := _commonest(values))) < SMALLEST_GROUP:
        return common  # any other mean would count the few who differ
    error = values.std() / np.sqrt(len(values))
    return round(float(values.mean()), -round(float(np.log10(error)))) + 0.0


def _declined(need: str) -> PolicyError:
    return PolicyError(
        f"The site declines to release: its policy needs at least {need}. Nothing was sent. "
        "Try again when there are more."
    )
