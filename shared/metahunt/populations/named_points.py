"""Between grid points and their names: features, and those features' levels and ranges."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.method.basis import BEYOND_THE_GRID, additive_basis
from metahunt.method.functionals import Contrast, Functional, SubgroupMean, ValueAt, ValueBetween
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.protocol.scalars import Between
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.text import counted, label_key, quoted

Points = Mapping[str, Sequence[Any]]
_NEAR = 0.5  # of a feature's span


def resolve(
    functional: NamedFunctional, points: Points, strata: Indices | None = None, length: int = 0
) -> Functional:
    """Turn features and their values into grid points, which must not mix the `strata`.

    Masks are padded to `length`, for a fit that has further points.
    """

    def group(conditions: Mapping[str, Any]) -> Mask:
        members = members_of(conditions, points)
        _check_one_stratum(members, points, strata)
        return np.pad(members, (0, max(length - len(members), 0)))

    if not isinstance(functional, GridFunctional):
        if functional == "mean" and strata is not None:
            _check_one_stratum(np.ones(len(strata), bool), points, strata)
        return functional
    if functional.subgroup and functional.versus:
        return Contrast(group(functional.subgroup), group(functional.versus), functional.scale)
    if functional.subgroup:
        return SubgroupMean(group(functional.subgroup))
    at = functional.at or {}
    if set(map(label_key, at)) != set(map(label_key, points)):
        raise InputError(
            f"A point needs a value for each of the grid's features: {quoted(points)}."
        )
    given = {label_key(name): value for name, value in at.items()}
    return _point({name: given[label_key(name)] for name in points}, points, strata)


def stratum_among(
    conditions: Mapping[str, Any], points: Points, strata: Indices | None, features: Sequence[str]
) -> tuple[int, dict[str, Any]]:
    """Return the one stratum that the conditions name, and those of them that are on features."""
    keys = set(map(label_key, features))
    rest = {name: own for name, own in conditions.items() if label_key(name) in keys}
    named = {name: own for name, own in conditions.items() if name not in rest}
    # One point speaks for its stratum, which spares each question a walk over the whole grid.
    firsts = [0] if strata is None else np.unique(strata, return_index=True)[1].tolist()
    heads = {name: [cells[place] for place in firsts] for name, cells in points.items()}
    members = members_of(named, heads) if named else np.ones(len(firsts), bool)
    if strata is not None:
        _check_one_stratum(members[strata], points, strata)
    return int(members.argmax()), rest


def _point(at: Mapping[str, Any], points: Points, strata: Indices | None) -> ValueAt | ValueBetween:
    own_stratum = {} if strata is None else {name: at[name] for name in stratifying(points, strata)}
    within = members_of(own_stratum, points) if own_stratum else None
    columns, wanted, n_levels = [], [], []
    for name in (name for name in points if name not in own_stratum):
        column = np.array(points[name])
        if column.dtype.kind == "f":
            wanted.append(_near_the_grid(name, column, at[name]))
        else:
            is_wanted = _is_level(name, column, at[name])
            column = np.unique(column, return_inverse=True)[1]
            wanted.append(column[is_wanted][0])
        columns.append(column)
        n_levels.append(0 if column.dtype.kind == "f" else int(column.max()) + 1)
    if not columns:
        return ValueAt(0 if within is None else int(within.argmax()))
    grid, point = np.array(columns, float).T, np.array([wanted], float)
    within = np.ones(len(grid), bool) if within is None else within
    spans = np.maximum(np.ptp(grid, axis=0), 1e-100)
    steps = np.where(n_levels, 10.0 * (grid != point), (grid - point) / spans)
    distances = np.where(within, np.square(steps).sum(axis=1), np.inf)
    if distances.min() < 1e-18:
        return ValueAt(int(distances.argmin()))
    basis = additive_basis(grid[within], n_levels)
    nearness = within * (np.exp(-distances / _NEAR**2) + 1e-8)
    return ValueBetween(basis.columns(grid), basis.columns(point)[0], nearness)


def _near_the_grid(name: str, column: Array, value: Any) -> float:
    number, margin = as_number(name, value), BEYOND_THE_GRID * np.ptp(column)
    if not column.min() - margin <= number <= column.max() + margin:
        raise InputError(
            f'"{name}" = {number:g} is far outside the grid, which runs from {column.min():g} to '
            f"{column.max():g}. Give a value in that range."
        )
    return number


def as_number(name: str, value: Any) -> float:
    try:
        return float(value)
    except ValueError:
        raise InputError(f'"{name}" is numeric. Give it a number, or a range.') from None


def stratifying(points: Points, strata: Indices) -> list[str]:
    """Return the columns that tell strata apart: those that vary, but within no stratum."""
    first = np.unique(strata, return_index=True)[1]
    columns = {name: np.array(cells) for name, cells in points.items()}
    return [n for n, c in columns.items() if (c == c[first][strata]).all() and (c != c[0]).any()]


def _check_one_stratum(members: Mask, points: Points, strata: Indices | None) -> None:
    if strata is None or not np.ptp(strata[members]):
        return
    columns = {name: list(dict.fromkeys(points[name])) for name in stratifying(points, strata)}
    choices = " and ".join(
        f'one "{name}" ({", ".join(_written(value) for value in values)})'
        for name, values in columns.items()
    )
    example = ", ".join(f'"{name}": {_written(values[-1])}' for name, values in columns.items())
    raise InputError(
        f"This would average over arms or times, which means nothing. Give each subgroup {choices}"
        f', as in {{"subgroup": {{{example}}}}}.',
        code="mixed_strata",
    )


def _written(value: float | str) -> str:
    return json.dumps(value, ensure_ascii=False).removesuffix(".0")


def name_points(support: Mask, points: Points, numbers: Indices | None, lost: Mask) -> str:
    """Describe points where no site has a value, by the levels that have none anywhere."""
    count = len(next(iter(points.values()), lost))  # any stand-ins come after the grid's points
    support, lost = support[:count], lost[:count]
    numbers = None if numbers is None else numbers[:count]
    strata = [] if numbers is None else stratifying(points, numbers)
    levels, named = [], np.zeros(len(lost), bool)
    # A level may lack values everywhere, or only in the arms and times that were asked for.
    beside = support if numbers is None else support & np.isin(numbers, numbers[lost])
    for known, there in ((support, ""), (beside, " in that arm or at that time")):
        for name, cells in points.items():
            column = np.array(cells)
            if isinstance(cells[0], str) or name in strata:
                lacking = np.setdiff1d(column[lost & ~named], column[known]).tolist()
                named |= np.isin(column, lacking)
                levels += [f'"{name}" is {_written(level)}{there}' for level in lacking]
    if rest := np.flatnonzero(lost & ~named).tolist():
        first = " and ".join(
            f'"{name}" is {json.dumps(c[rest[0]], ensure_ascii=False)}'
            for name, c in points.items()
        )
        more = f" (and at {counted(len(rest) - 1, 'more grid point')})" * (len(rest) > 1)
        levels.append(first + more)
    return f"where {', or '.join(levels)}"


def members_of(conditions: Mapping[str, Any], points: Points) -> Mask:
    features = {label_key(name): name for name in points}
    masks = []
    for given, condition in conditions.items():
        if (name := features.get(label_key(given))) is None:
            raise InputError(
                f"{given[:80]!r} is no feature of the grid, which has {quoted(points) or 'none'}."
            )
        masks.append(_matches(name, np.array(points[name]), condition))
    members: Mask = np.all(masks, axis=0)
    if not members.any():
        raise InputError(
            f"No grid point meets the conditions on {quoted(conditions)}. Take them from the grid."
        )
    return members


def _matches(name: str, column: Any, condition: Any) -> Mask:
    is_numeric = column.dtype.kind == "f"
    if isinstance(condition, Between):
        if not is_numeric:
            raise InputError(f'"{name}" has levels, so it takes no range. Name its levels.')
        return np.asarray(condition.holds(column))
    match = _is_number if is_numeric else _is_level
    values = condition if isinstance(condition, list) else [condition]
    return np.asarray(np.any([np.zeros(len(column)), *(match(name, column, v) for v in values)], 0))


def level_among(name: str, levels: Sequence[str], value: Any) -> str:
    for level in levels:
        if label_key(level) == label_key(str(value)):
            return level
    raise InputError(f'On the grid, "{name}" is one of {quoted(levels)}. Give one of those.')


def _is_level(name: str, column: Any, value: Any) -> Mask:
    return np.asarray(column == level_among(name, np.unique(column).tolist(), value))


def _is_number(name: str, column: Array, value: Any) -> Mask:
    gaps = np.abs(column - as_number(name, value))
    if not gaps.min() <= 1e-9 * np.abs(column).max():
        raise InputError(
            f'No grid point has "{name}" = {float(value):g}. The nearest has '
            f"{column[gaps.argmin()]:.12g}; give that, or a subgroup with a range."
        )
    return np.asarray(gaps == gaps.min())
