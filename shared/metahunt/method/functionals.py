"""Numbers that summarise a function: means, contrasts, a value at a point, or your own."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np

from metahunt.arrays import Array, finite_vector, refuse_entries
from metahunt.errors import InputError


@dataclass(frozen=True)
class SubgroupMean:
    """The mean over the grid points where the boolean `members` (G,) is true."""

    members: Any


@dataclass(frozen=True)
class Contrast:
    """The mean over the subgroup `members`, less that over `versus`."""

    members: Any
    versus: Any


@dataclass(frozen=True)
class ValueAt:
    """The value at the grid point with this index."""

    index: int


Functional = Literal["mean"] | SubgroupMean | Contrast | ValueAt | Callable[[Array], float] | None
Summary = Callable[[Array], Array]


def summary(functional: Functional, weights: Array) -> Summary:
    """Return the map from (n, G) functions to (n, G) values, or to (n, 1) for a functional."""
    if functional is None:
        return lambda functions: functions
    if callable(functional):
        return lambda functions: np.array([[_apply(functional, row)] for row in functions])
    coefficients = _coefficients(functional, weights)[:, None]
    return lambda functions: functions @ coefficients


def is_an_average(functional: Functional) -> bool:
    """Whether the summary lies within any bounds that the function's values do."""
    return not (callable(functional) or isinstance(functional, Contrast))


def _coefficients(functional: Functional, weights: Array) -> Array:
    match functional:
        case str("mean"):
            return weights
        case SubgroupMean(members):
            return _within(members, weights, "subgroup")
        case Contrast(members, versus):
            return _within(members, weights, "subgroup") - _within(versus, weights, "versus")
        case ValueAt(index):
            if not (isinstance(index, Integral) and 0 <= index < len(weights)):
                raise InputError(f"ValueAt needs a grid point's index, 0 to {len(weights) - 1}.")
            return (np.arange(len(weights)) == index).astype(np.float64)
    raise InputError(
        f'functional is {functional!r}. Give None, "mean", a SubgroupMean, a Contrast, a ValueAt '
        "or a callable."
    )


def _within(members: Any, weights: Array, name: str) -> Array:
    mask = finite_vector(members, name, len(weights), "grid point")
    refuse_entries((mask != 0) & (mask != 1), name, "is neither true nor false")
    if not (mask * weights).any():
        raise InputError(
            f"The {name} holds no grid point with a positive weight. Widen it, or give other "
            "target_weights."
        )
    return np.asarray(mask * weights / (mask @ weights))


def _apply(functional: Callable[[Array], float], values: Array) -> float:
    result = np.asarray(functional(values.copy()))
    if result.size != 1 or result.dtype.kind not in "biuf" or not np.isfinite(result).all():
        raise InputError("functional must return one finite number for a function's values.")
    return float(result.item())
