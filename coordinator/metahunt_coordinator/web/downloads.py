"""Results as files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from fastapi import Response

from metahunt.populations.named_points import Points
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.report.parts.differences import Differences
from metahunt.report.parts.left_out import Belief
from metahunt.report.subject import Subject
from metahunt.tables.writing import as_csv


def csv_file(name: str, rows: Iterable[Sequence[Any]]) -> Response:
    # Without the mark, Excel reads UTF-8 as a Windows code page.
    return _attachment(name, as_csv(rows).encode("utf-8-sig"), "text/csv; charset=utf-8")


def html_file(name: str, page: str) -> Response:
    return _attachment(name, page.encode(), "text/html; charset=utf-8")


def json_file(name: str, content: bytes) -> Response:
    return _attachment(name, content, "application/json")


def prediction_table(
    target: Mapping[str, Any],
    points: Points,
    alpha: float,
    means: Sequence[tuple[GridFunctional | None, api.Prediction]],
    curve: api.Prediction,
) -> Iterator[list[Any]]:
    """The averages and any contrasts of arms, and then each grid point.

    An unbounded end, or no value, is an empty cell.
    """
    yield ["of", *target, *points, "estimate", "lower", "upper", "alpha", "warnings"]
    for asked, mean in means:
        kind = asked.scale if asked and asked.versus else "average"
        stratum = map(((asked and asked.subgroup) or {}).get, points)
        ends: list[Any] = [mean.estimate, mean.lower, mean.upper]
        yield [kind, *target.values(), *stratum, *ends, alpha, " ".join(mean.warnings)]
    ends = [curve.estimate, curve.lower, curve.upper]
    for row in zip(*points.values(), *ends, strict=True):
        yield ["grid point", *target.values(), *row, alpha, None]


def site_table(
    subject: Subject, belief: Belief | None, differences: Differences | None, query: api.Query
) -> Iterator[list[Any]]:
    """Each site's covariates, average and weights, its prediction if left out, and shrunk.

    The last columns are the summary without the site.
    """
    figures, sites = subject.figures, subject.figures.model.sites
    weights, left_out = figures.model.weights, {}
    if belief:
        found = belief.evaluation
        columns = np.vstack(
            [belief.quantity.clip(found.observed), found.predicted["metahunt"]]
        ).T.tolist()
        left_out = dict(zip(found.sites.tolist(), columns, strict=True))
    pooled, without = {}, {}
    if differences:
        table = differences.overall.found.sites.drop(columns="estimate")
        pooled = dict(zip(table.index, table.to_numpy().tolist(), strict=True))
        without = {own.site: own.rest.ends.tolist() for own in differences.without}
    yield [
        *("site", *sites.encoding.levels, "average"),
        *(f"weight_{number + 1}" for number in range(weights.shape[1])),
        *(f"left_out_{part}" for part in ("own", "estimate", "lower", "upper", "of", "alpha")),
        *("standard_error", "shrunk", "shrunk_lower", "shrunk_upper"),
        *("overall_without", "overall_without_lower", "overall_without_upper"),
    ]
    unbiased = figures.own_values(figures.functional_of(query))
    averages = figures.quantity_of(query.functional).clip(unbiased)
    for place, average in enumerate(averages.tolist()):
        covariates = sites.encoding.decode(sites.covariates[place]).values()
        checked = _cells(left_out.get(place, [np.nan] * 4))
        checked += [belief.of, belief.alpha] if belief and place in left_out else [None, None]
        name, own = figures.names[place], _cells([average, *weights[place].tolist()])
        summaries = pooled.get(name, [np.nan] * 4) + without.get(name, [np.nan] * 3)
        yield [name, *covariates, *own, *checked, *_cells(summaries)]


def _cells(numbers: Iterable[float]) -> list[Any]:
    return [number if np.isfinite(number) else None for number in numbers]


def _attachment(name: str, content: bytes, media_type: str) -> Response:
    """`name` is made of an analysis's name, whose letters are all safe in a header."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, media_type=media_type)
