"""What this site will not release, whatever a manifest asks for."""

import numpy as np

from metahunt.arrays import Array
from metahunt.errors import PolicyError
from metahunt.protocol.question import Question
from metahunt_site.rows import Rows

FEWEST_PEOPLE = 30
SMALLEST_GROUP = 10
PEOPLE_A_PARAMETER = 3


def check_people(rows: Rows, question: Question) -> None:
    if len(rows.outcome) < FEWEST_PEOPLE:
        raise _declined(f"{FEWEST_PEOPLE} people, and the file has {len(rows.outcome)} usable rows")
    if question.treatment:
        smaller = int(min(rows.treated.sum(), (1 - rows.treated).sum()))
        if smaller < SMALLEST_GROUP:
            raise _declined(f"{SMALLEST_GROUP} people in each arm, and one arm has {smaller}")


def hide_small_groups(rows: Rows, question: Question) -> tuple[Array, list[str]]:
    """Return the features with whatever sets a few people apart made missing, and notes on it."""
    features, notes = rows.features.copy(), []
    for column, (name, feature) in zip(features.T, question.features.items(), strict=True):
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if feature.levels:
            rare = values[counts < SMALLEST_GROUP]
            column[np.isin(column, rare)] = np.nan
            notes += [
                f'The level "{feature.levels[int(place)]}" of "{name}" has fewer than '
                f"{SMALLEST_GROUP} people, and gets the site's average."
                for place in rare
            ]
        elif 0 < counts.sum() - counts.max(initial=0) < SMALLEST_GROUP:
            column[:] = np.nan
            notes.append(
                f'Fewer than {SMALLEST_GROUP} people differ from the rest in "{name}", so the '
                "learner does not use it."
            )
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


def _rounded_mean(values: Array) -> float:
    """Round to the power of ten nearest the standard error, since finer digits are only noise."""
    if not np.ptp(values):
        return float(f"{values[0]:.3g}")
    error = values.std() / np.sqrt(len(values))
    return round(float(values.mean()), -round(float(np.log10(error)))) + 0.0


def _declined(need: str) -> PolicyError:
    return PolicyError(
        f"The site declines to release: its policy needs at least {need}. Nothing was sent. "
        "Try again when there are more."
    )
