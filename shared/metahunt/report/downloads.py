"""Results as rows for a CSV file. An unbounded end, or no value, is an empty cell."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.new_sites import Target
from metahunt.answers.results import Results
from metahunt.answers.sections.left_out import Scores
from metahunt.answers.words.quantity import Quantity
from metahunt.populations.strata import answer_each


def prediction_table(results: Results[Fit], target: Target) -> Iterator[list[Any]]:
    """The averages and any contrasts of arms, and then each grid point.

    `lower` and `upper` are the interval that the page gives first, and the last two the conformal.
    """
    points, covariates, alpha = results.subject.points, target.covariates, results.query.alpha
    heads = ["estimate", "lower", "upper", "alpha", "warnings", "interval_for"]
    yield ["of", *covariates, *points, *heads, "study_lower", "study_upper"]
    for own in [own.found for own in target.by_arm if own.found] or [target]:
        asked, mean, study = own.query.functional, own.leading, own.prediction
        kind = getattr(asked, "scale", "") if getattr(asked, "versus", None) else "average"
        stratum = map((getattr(asked, "subgroup", None) or {}).get, points)
        ends: list[Any] = [mean.estimate, mean.lower, mean.upper, alpha, " ".join(mean.warnings)]
        yield [kind, *covariates.values(), *stratum, *ends, own.covered, study.lower, study.upper]
    (curve,) = results.at_new_sites(None, [covariates], [target.name])
    columns: list[Any] = [curve.leading.estimate, curve.leading.lower, curve.leading.upper]
    columns += [curve.prediction.lower, curve.prediction.upper]
    for *row, lower, upper in zip(*points.values(), *columns, strict=True):
        yield ["grid point", *covariates.values(), *row, alpha, None, curve.covered, lower, upper]


def site_table(results: Results[Fit], scores: Scores | None) -> Iterator[list[Any]]:
    """Each site's covariates, average and weights, its prediction if left out, and shrunk.

    Then comes the summary without the site, and last what all but the left-out columns are of.
    """
    fit, sites, weights = results.fit, results.fit.model.sites, results.fit.model.weights
    left_out = {}
    if scores:
        found = scores.evaluation
        columns = np.vstack([scores.quantity.clip(found.observed), found.predicted["metahunt"]])
        left_out = dict(zip(found.sites.tolist(), columns.T.tolist(), strict=True))
    (answer,) = answer_each([results.focus], lambda own: results.summary(own, leave_one_out=True))
    finding = results.subject.finding(results.focus, answer.found)
    each = {own.site: own for own in answer.found.sites} if answer.found else {}
    without = {own.site: own for own in getattr(answer.found, "leave_one_out", ())}
    yield [
        *("site", *sites.encoding.levels, "average"),
        *(f"weight_{number + 1}" for number in range(weights.shape[1])),
        *(f"left_out_{part}" for part in ("own", "estimate", "lower", "upper", "of", "alpha")),
        *("standard_error", "shrunk", "shrunk_lower", "shrunk_upper"),
        *("overall_without", "overall_without_lower", "overall_without_upper"),
        *("average_of", "unit", "alpha"),
    ]
    for place, name in enumerate(fit.names):
        own, rest = each.get(name), without.get(name)
        checked = _cells(left_out.get(place, [np.nan] * 4))
        checked += [scores.of, scores.alpha] if scores and place in left_out else [None, None]
        yield [
            *(name, *sites.encoding.decode(sites.covariates[place]).values()),
            *(own and own.estimate, *_cells(weights[place].tolist()), *checked),
            *(getattr(own, part, None) for part in ("standard_error", "shrunk", "lower", "upper")),
            *(getattr(rest, part, None) for part in ("estimate", "lower", "upper")),
            *(finding.title, _unit(finding.quantity), results.query.alpha),
        ]


def _unit(quantity: Quantity) -> str:
    if quantity.form == "ratio":
        return "ratio; the standard error is of its logarithm"
    return (
        "proportion, where 0.01 is 1%" if quantity.in_percent else quantity.per or "the outcome's"
    )


def _cells(numbers: Iterable[float]) -> list[Any]:
    return [number if np.isfinite(number) else None for number in numbers]
