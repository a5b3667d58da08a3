"""Between grid points and their names: features, and those features' levels and ranges."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metahunt.arrays import Array, Mask
from metahunt.errors import InputError
from metahunt.method.functionals import Contrast, Functional, SubgroupMean, ValueAt
from metahunt.protocol.subgroups import Between, GridFunctional, NamedFunctional
from metahunt.text import counted, label_key, quoted

Points = Mapping[str, Sequence[Any]]


def resolve(functional: NamedFunctional, points: Points) -> Functional:
    """Turn features and their values into grid points."""
    if not isinstance(functional, GridFunctional):
        return functional
    if functional.subgroup and functional.versus:
        return Contrast(_members(functional.subgroup, points), _members(functional.versus, points))
    if functional.subgroup:
        return SubgroupMean(_members(functional.subgroup, points))
    at = functional.at or {}
    if set(map(label_key, at)) != set(map(label_key, points)):
        raise InputError(
            f"A point needs a value for each of the grid's features: {quoted(points)}."
        )
    return ValueAt(int(_members(at, points).argmax()))


def name_points(support: Mask, points: Points, lost: Mask) -> str:
    """Describe points where no site has a value, by the levels that have none anywhere."""
    levels, named = [], np.zeros(len(lost), bool)
    for name, cells in points.items():
        if isinstance(cells[0], str):
            column = np.array(cells)
            lacking = np.setdiff1d(column[lost], column[support])
            named |= np.isin(column, lacking)
            levels += [f'"{name}" is "{level}"' for level in lacking]
    if rest := np.flatnonzero(lost & ~named).tolist():
        first = " and ".join(
            f'"{name}" is {json.dumps(c[rest[0]], ensure_ascii=False)}'
            for name, c in points.items()
        )
        levels.append(
            first + f" (and at {counted(len(rest) - 1, 'more grid point')})" * (len(rest) > 1)
        )
    return f"where {', or '.join(levels)}"


def _members(conditions: Mapping[str, Any], points: Points) -> Mask:
    features = {label_key(name): name for name in points}
    masks = []
    for given, condition in conditions.items():
        if (name := features.get(label_key(given))) is None:
            raise InputError(
                f"{given[:80]!r} is no feature of the grid, which has {quoted(points)}."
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
        low = -np.inf if condition.min is None else condition.min
        high = np.inf if condition.max is None else condition.max
        return np.asarray((low <= column) & (column <= high))
    match = _is_number if is_numeric else _is_level
    values = condition if isinstance(condition, list) else [condition]
    return np.asarray(np.any([np.zeros(len(column)), *(match(name, column, v) for v in values)], 0))


def _is_level(name: str, column: Any, value: Any) -> Mask:
    levels = np.unique(column).tolist()
    for level in levels:
        if label_key(level) == label_key(str(value)):
            return np.asarray(column == level)
    raise InputError(f'On the grid, "{name}" is one of {quoted(levels)}. Give one of those.')


def _is_number(name: str, column: Array, value: Any) -> Mask:
    try:
        gaps = np.abs(column - float(value))
    except ValueError:
        raise InputError(f'"{name}" is numeric. Give it a number, or a range.') from None
    if not gaps.min() <= 1e-9 * np.abs(column).max():
        raise InputError(
            f'No grid point has "{name}" = {float(value):g}. The nearest has '
            f"{column[gaps.argmin()]:.12g}; give that, or a subgroup with a range."
        )
    return np.asarray(gaps == gaps.min())
