"""A target model's values and intervals at any people's features."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from metahunt.method import links
from metahunt.method.basis import BEYOND_THE_GRID
from metahunt.method.intervals.quantiles import conformal_quantile
from metahunt.protocol.analysis.feature import source_places
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.documents.target_model import Block, ModelDocument
from metahunt.protocol.scalars import Between
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.text import label_key

_BEYOND_THE_RANGE = 0.05
_ROWS_AT_ONCE = 8192


def columns_of(document: ModelDocument, features: Array) -> Array:
    return document.basis.columns(features, np.array(document.typical))


def linear_values(document: ModelDocument, features: Array) -> Array:
    """Return (people, arms, times), on the link's scale."""
    coefficients = np.array([block.coefficients for block in document.blocks])
    return np.asarray(np.tensordot(columns_of(document, features), coefficients.T, 1))


def intervals(document: ModelDocument, features: Array, alpha: float) -> Array:
    """Return (3, people, arms, times): estimates, and their lower and upper ends."""
    found = np.empty((3, len(features), len(document.arms) or 1, len(document.blocks)))
    for start in range(0, len(features), _ROWS_AT_ONCE):
        columns = columns_of(document, features[(rows := slice(start, start + _ROWS_AT_ONCE))])
        for time, block in enumerate(document.blocks):
            found[:, rows, :, time] = _ends(document, block, columns, alpha)
    bounds = document.question.bounds
    return np.where(np.isfinite(found), found.clip(*bounds), found) if bounds else found


def reasons(
    document: ModelDocument, features: Array, cells: Array | None = None
) -> tuple[Indices, list[str]]:
    """Return (people, arms, times) places in a list of why there is no number. The first is "".

    Give `cells`, the features' `source_columns`, for people who may not be eligible.
    """
    question, specs, texts = document.question, document.question.features.items(), [""]
    found = np.zeros((len(features), len(document.arms) or 1, len(document.blocks)), np.intp)

    def mark(where: Indices, members: Mask, text: str) -> None:
        if np.any(members):
            texts.append(text)
            where[members] = len(texts) - 1

    for time, block in enumerate(document.blocks):
        for arm, levels in enumerate(block.levels):
            own = found[:, arm, time]
            for column, known, (name, spec) in zip(features.T, levels or (), specs, strict=False):
                for place, level in enumerate(spec.levels or ()):
                    if place not in known:
                        text = f'No site has a value where "{name}" is "{level}".'
                        mark(own, column == place, text)
            text = "No site has a value for this arm and time."
            mark(own, np.full(len(own), levels is None), text)
    for column, span, (name, spec) in zip(features.T, document.spans, specs, strict=True):
        if span:
            low, high = _widened(span, BEYOND_THE_GRID)
            least, most = _widened(spec.range, _BEYOND_THE_RANGE) if spec.range else (low, high)
            is_far = (column < max(low, least)) | (column > min(high, most))
            text = f'"{name}" is far outside the grid, which runs from {span[0]:g} to {span[1]:g}.'
            mark(found, is_far, text)
        if question.complete_cases:
            text = f'"{name}" is missing, and the analysis takes complete cases.'
            mark(found, np.isnan(column), text)
    for members, text in () if cells is None else _ruled_out(question, cells):
        mark(found, members, text)
    return found, texts


def _ruled_out(question: Question, cells: Array) -> Iterator[tuple[Mask, str]]:
    criteria = {label_key(name): criterion for name, criterion in question.include.items()}
    features = question.features
    for place, (name, spec) in zip(source_places(features), features.items(), strict=True):
        column, name = cells[:, place], spec.column or name
        if ends := spec.column_range:
            low, high = _widened(ends, _BEYOND_THE_RANGE)
            text = f'"{name}" is far outside its range, {ends[0]:g} to {ends[1]:g}.'
            yield (column < low) | (column > high), text
        if criterion := criteria.get(label_key(name)):
            meets = _meets(column, criterion, None if spec.cuts else spec.levels)
            text = f'The analysis does not include people with this "{name}".'
            yield ~meets & ~np.isnan(column), text


def _ends(document: ModelDocument, block: Block, columns: Array, alpha: float) -> Array:
    linear, arms = columns @ np.transpose(block.coefficients), len(block.coefficients)
    signs = np.array([0, -1, 1])[:, None, None]
    if block.factor:
        factors = np.split(np.array(block.factor), arms)
        errors = np.transpose([np.linalg.norm(columns @ own, axis=1) for own in factors])
        return links.mean_at(document.link, linear + signs * ndtri(1 - alpha / 2) * errors)
    residuals = np.reshape(block.residuals or [], (-1, arms, columns.shape[1]))
    widths = [conformal_quantile(np.abs(residuals[:, n] @ columns.T), alpha) for n in range(arms)]
    mean, reach = links.mean_at(document.link, linear), np.transpose(widths)
    return np.array([mean, mean - reach, mean + reach])


def _meets(column: Array, criterion: Between | list[str], levels: list[str] | None) -> Mask:
    if isinstance(criterion, Between):
        return np.asarray(criterion.holds(column))
    keys = list(map(label_key, levels or ()))
    wanted = [keys.index(label_key(own)) if keys else float(own) for own in criterion]
    return np.asarray(np.isin(column, wanted))


def _widened(ends: tuple[float, float], share: float) -> tuple[float, float]:
    margin = share * (ends[1] - ends[0])
    return ends[0] - margin, ends[1] + margin
