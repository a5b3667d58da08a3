"""What a release says of the site: stated covariates, computed ones, and the profile."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.covariates import Covariate, check_covariates
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.profile import ROUNDED_TO, Moments, Profile
from metahunt.support.arrays import Array
from metahunt.support.text import label_key
from metahunt_site.data.small_groups import commonest
from metahunt_site.disclosure.policy import Policy


def stated_covariates(
    question: Question, stated: Mapping[str, Any], *, has_rows: bool
) -> dict[str, float | str]:
    """Without rows to compute them from, the operator states the computed ones too."""
    asked = {n: spec for n, spec in question.covariates.items() if not (spec.computed and has_rows)}
    for name in question.covariates:
        if name not in asked and label_key(name) in map(label_key, stated):
            raise InputError(
                f'The agent computes the covariate "{name}" from the rows. Do not state it.',
                code="invalid_covariate",
            )
    try:
        checked = check_covariates(stated, asked, "The site's description")
    except InputError as error:
        raise InputError(str(error), code=error.code, mended_by_covariates=1) from None
    return {n: rounded_count(float(v)) if asked[n].row_count else v for n, v in checked.items()}


def computed_covariates(rows: Rows, question: Question, policy: Policy) -> dict[str, float]:
    """Return counts to the nearest ten, and means to their standard error's digit."""
    return {
        name: _rounded(values_behind(rows, spec), policy.min_covariate)[0]
        if spec.source
        else rounded_count(rows.n_people)
        for name, spec in question.covariates.items()
        if spec.computed
    }


def profile_of(rows: Rows, question: Question, policy: Policy) -> Profile:
    levels, numbers = {}, {}
    share = 1 / np.bincount(rows.person)[rows.person]  # a person counts once, over all their rows
    for column, (name, feature) in zip(rows.features.T, question.features.items(), strict=True):
        if rows.people_in(~np.isnan(column)) < policy.min_covariate:
            continue
        if feature.levels:
            counts = (share[column == place].sum() for place in range(len(feature.levels)))
            levels[name] = dict(zip(feature.levels, map(_nearest_ten, counts), strict=True))
        else:
            mean, sd = _rounded(_by_person(rows, column), policy.min_covariate)
            low, high = feature.range or (-np.inf, np.inf)  # rounding must not leave the range
            numbers[name] = Moments(mean=min(max(mean, low), high), sd=min(sd, (high - low) / 2))
    return Profile(people=rounded_count(rows.n_people), levels=levels, numbers=numbers)


def rounded_count(count: float) -> int:
    return max(_nearest_ten(count), ROUNDED_TO)


def _nearest_ten(count: float) -> int:
    return int(count + ROUNDED_TO / 2 + 1e-6) // ROUNDED_TO * ROUNDED_TO


def rounded_to(value: float, step: float) -> float:
    """Round to the power of ten nearest `step`."""
    return round(value, -round(float(np.log10(step)))) + 0.0


def values_behind(rows: Rows, spec: Covariate) -> Array:
    """Return the numbers, one a person, whose mean is this covariate."""
    traits = rows.question.traits
    column = rows.traits[:, list(traits).index(source := spec.source or "")]
    if levels := traits[source].levels:
        counted = [place for place, level in enumerate(levels) if spec.counts(level)]
        column = np.where(np.isnan(column), np.nan, np.isin(column, counted))
    return _by_person(rows, column)


def _by_person(rows: Rows, column: Array) -> Array:
    """Return one value for each person who has any: the mean of that person's rows."""
    known = ~np.isnan(column)
    counts = np.bincount(rows.person[known])
    sums = np.bincount(rows.person[known], column[known])
    return np.sort(sums[counts > 0] / counts[counts > 0])


def _rounded(values: Array, fewest: int) -> tuple[float, float]:
    """Return the mean and sd. Digits finer than the standard error only help an attacker."""
    sharing = int(np.sum(values == (common := commonest(values))))
    if sharing == len(values) or sharing >= fewest > len(values) - sharing:
        return common, 0.0  # any other mean would count the few who differ
    step = values.std() / np.sqrt(len(values))
    return rounded_to(float(values.mean()), step), rounded_to(float(values.std()), step)
