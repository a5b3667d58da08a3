"""Numbers that summarise a function: means, contrasts, a value at a point, or your own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from metahunt.errors import InputError
from metahunt.method.ratios import Tangent
from metahunt.support.arrays import Array, Indices, Mask, finite_vector, refuse_entries
from metahunt.support.notices import Notice

if TYPE_CHECKING:  # they load SciPy, which a command that only talks can do without
    from metahunt.method.standins.bent import Bent
    from metahunt.method.standins.layout import People


@dataclass(frozen=True)
class Group:
    """Some people in one stratum. At a fit with stand-ins, it serves in place of a mask.

    It `is_bent` if a straight function would not do.
    """

    stratum: int
    people: "People"
    is_bent: bool
    warnings: list[Notice]


@dataclass(frozen=True)
class SubgroupMean:
    """The mean over the grid points where the boolean `members` (G,) is true."""

    members: Any


@dataclass(frozen=True)
class Contrast:
    """The mean over the subgroup `members`, against that over `versus`.

    `scale` is "difference", "ratio" or "odds_ratio".
    """

    members: Any
    versus: Any
    scale: str = "difference"


@dataclass(frozen=True)
class ValueAt:
    """The value at the grid point with this index."""

    index: int


@dataclass(frozen=True)
class ValueBetween:
    """The value at a point off the grid, where a basis with the `columns` (G, p) is `wanted` (p,).

    It is a sum over the grid that is exact for that basis, and leans on points by their `nearness`.
    """

    columns: Array
    wanted: Array
    nearness: Array


Functional = (
    Literal["mean"]
    | SubgroupMean
    | Contrast
    | ValueAt
    | ValueBetween
    | Callable[[Array], float]
    | None
)
_NOT_A_NUMBER = "functional must return one finite number for a function's values."
ENOUGH = 0.5 - 1e-9  # of the weight of each side, for a site's value to be evidence


@dataclass(frozen=True)
class Measure:
    """A functional, ready for (n, G) functions. It gives (n, 1), or for None all (n, G) values.

    Each row of `sides` averages over the grid, and a second row is subtracted from the first.
    `support` is where any site has a value. A ratio is measured by the `tangent` of its logarithm,
    until `shown` turns that into what a user is told. Likewise the sides of a `bent` function, with
    their `offsets`, are its tangent. Sides over stand-ins say what share of people is `covered`,
    and have a `leeway` (causes, sides): how far each thing that stand-ins only guess may move them.
    """

    functional: Any
    support: Mask
    sides: Array
    warnings: list[Notice]
    covered: Callable[[Mask], Array] | None = None
    offsets: Array | float = 0.0
    bent: "Bent | None" = None
    leeway: Array | None = None
    tangent: Tangent | None = None

    def __call__(self, functions: Array) -> Array:
        if len(self.sides):
            return functions[..., self.used] @ self.coefficients[self.used] + self._offset
        found = self.of_sites(functions, self.support)
        if self.functional is not None and np.isnan(found).any():
            hint = " They are NaN where no site has a value." * (not self.support.all())
            raise InputError(_NOT_A_NUMBER + hint)
        return found

    def of_sites(self, functions: Array, has_value: Mask) -> Array:
        """The same for sites' own functions, with NaN where it would rest on filled gaps."""
        if len(self.sides):
            shares = self.covered(has_value) if self.covered else has_value @ self.sides.T
            is_evidence = (shares >= ENOUGH).all(axis=1, keepdims=True)
            return np.where(is_evidence, self(functions), np.nan)
        known = np.where(has_value & self.support, functions, np.nan)
        if callable(self.functional):
            return np.array([[_apply(self.functional, row)] for row in known])
        return known

    def parts(self, functions: Array) -> Array:
        """Return (n, sides)."""
        return np.asarray(functions[..., self.used] @ self.sides[:, self.used].T + self.offsets)

    def moved_to(self, functions: Array, ends: Array) -> Array:
        """Centre the `ends` that tangents gave on the exact values of the targets' `functions`."""
        parts = self.bent.exact(functions) if self.bent else self.parts(functions)
        if self.tangent:
            return self.tangent.moved_to(parts, ends)
        return np.asarray(ends - ends[0] + (-np.diff(parts) if len(self.sides) > 1 else parts))

    @property
    def guessed_variance(self) -> Array | float:
        if self.leeway is None:
            return 0.0
        moves = self.leeway @ self._signs if len(self.sides) else self.leeway
        return np.asarray(np.square(moves).sum(axis=0))

    def bounds(self, of_functions: tuple[float, float] | None) -> tuple[float, float] | None:
        """Only an average is sure to lie within the function's bounds."""
        return None if callable(self.functional) or len(self.sides) > 1 else of_functions

    def shown(self, ends: Array, bounds: tuple[float, float] | None) -> Array:
        if self.bent and self.bounds(bounds):
            return self.bent.on_the_link(ends)
        with np.errstate(over="ignore"):
            return np.exp(ends) if self.tangent else self.clip(ends, bounds)

    def clip(self, ends: Array, bounds: tuple[float, float] | None) -> Array:
        """Keep an average and its lower and upper end within the function's bounds.

        An unbounded end stays visibly so. An estimate that is moved takes its interval along, or
        a line that runs below zero would give a risk of "0 to 0".
        """
        if (bounds := self.bounds(bounds)) is None:
            return ends
        moved = (estimate := ends[0].clip(*bounds)) - ends[0]
        ends = np.array([estimate, ends[1] + moved.clip(max=0), ends[2] + moved.clip(0)])
        return np.where(np.isfinite(ends), ends.clip(*bounds), ends)

    @cached_property
    def used(self) -> Indices | slice:
        """The points that count. A report asks of every stratum, so none may read the others."""
        used = np.flatnonzero(self.sides.any(axis=0))
        return used if 4 * len(used) < len(self.support) else slice(None)  # which copies nothing

    @cached_property
    def coefficients(self) -> Array:
        return np.asarray(self._signs @ self.sides)[:, None]

    @cached_property
    def _offset(self) -> float:
        of_tangent = self.tangent.offset if self.tangent else 0
        return float(np.sum(self._signs * self.offsets)) + of_tangent

    @property
    def _signs(self) -> Array:
        slopes = self.tangent.slopes if self.tangent else 1.0
        return np.asarray(np.array([1.0, -1.0])[: len(self.sides)] * slopes)


def measure(
    functional: Functional,
    weights: Array,
    support: Mask | None = None,
    name_points: Callable[[Mask], str] | None = None,
    strata: Indices | None = None,
) -> Measure:
    """Means leave out the points beyond `support`. `name_points` describes those in messages."""
    support = np.ones(len(weights), bool) if support is None else support
    name_points = name_points or by_index
    sides, warnings = [], []
    if functional is None and not support.all():
        text = f"There is no prediction {name_points(~support)}: no site has a value there."
        warnings.append(Notice("no_value_at_points", text))
    for what, side in _sides(functional, weights, support).items():
        if strata is not None and np.ptp(strata[side > 0]):
            raise InputError(
                f"The mean over {what} would average over strata, such as arms or times. Give a "
                "SubgroupMean or a Contrast whose subgroups each lie within one.",
                code="mixed_strata",
            )
        if (lost := (side > 0) & ~support).any():
            if not (kept := side * support).any():
                raise no_support(what, name_points(lost), strata)
            is_part = not _is_a_whole_stratum(side, weights, strata)
            warnings.append(left_out(what * is_part, name_points(lost), float(side @ lost)))
            side = kept / kept.sum()
        sides.append(side)
    said_once = list(dict.fromkeys(warnings))
    return Measure(functional, support, np.reshape(sides, (-1, len(weights))), said_once)


def no_support(what: str, where: str, strata: Indices | None) -> InputError:
    return InputError(
        f"No site has a value {where}, so there is no prediction for {what}. {why_gaps(strata)} "
        f"Merge that level with another{', or ask for earlier times' * (strata is not None)}, in "
        "a new analysis.",
        code="no_support",
    )


def left_out(what: str, where: str, share: float) -> Notice:
    written = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    of = what or "the population"
    return Notice(
        "people_left_out", f"No site has a value {where}, so the mean leaves out {written} of {of}."
    )


def _is_a_whole_stratum(side: Array, weights: Array, strata: Indices | None) -> bool:
    """An arm, or a time, holds everyone."""
    return strata is not None and not weights[(strata == strata[side.argmax()]) & (side == 0)].any()


def why_gaps(strata: Indices | None) -> str:
    more = ", for an arm with few people, or for a time to which few were followed"
    more *= strata is not None
    return f"A site gives no value for a level that few of its people have{more}."


def groups_of(functional: Functional) -> dict[str, Any]:
    """Return each side's members, by what messages call them."""
    match functional:
        case SubgroupMean(members):
            return {"the subgroup": members}
        case Contrast(members, versus):
            return {"the subgroup": members, "the group that it is compared with": versus}
    return {}


def _sides(functional: Functional, weights: Array, support: Mask) -> dict[str, Array]:
    match functional:
        case str("mean"):
            return {"the population": weights}
        case SubgroupMean() | Contrast():
            named = zip(groups_of(functional).items(), ("subgroup", "versus"), strict=False)
            return {what: _within(members, weights, name) for (what, members), name in named}
        case ValueBetween():
            return {"that point": _interpolating(functional, support)}
        case ValueAt(index):
            if not (isinstance(index, Integral) and 0 <= index < len(weights)):
                raise InputError(f"ValueAt needs a grid point's index, 0 to {len(weights) - 1}.")
            return {"that point": (np.arange(len(weights)) == index).astype(np.float64)}
    if functional is None or callable(functional):
        return {}
    raise InputError(
        f'functional is {functional!r}. Give None, "mean", a SubgroupMean, a Contrast, a ValueAt '
        "or a callable."
    )


def _interpolating(point: ValueBetween, support: Mask) -> Array:
    """If only points without support could give the value, return those, to be refused."""
    roots = np.sqrt(point.nearness * support)
    found = roots * np.linalg.lstsq(point.columns.T * roots, point.wanted, rcond=1e-12)[0]
    if np.abs(found @ point.columns - point.wanted).max() < 1e-6:
        return np.asarray(found)
    if (lacking := point.nearness * ~support).any():
        return np.asarray(1.0 * (lacking == lacking.max()))
    raise InputError("The grid has too few points to give a value there. Name one of its points.")


def by_index(points: Mask) -> str:
    places = np.flatnonzero(points).tolist()
    more = f" and {len(places) - 5:,} more" * (len(places) > 5)
    return f"at the grid points {places[:5]}{more}"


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
    """A function with gaps may give NaN, and is then no evidence."""
    result = np.asarray(functional(values.copy()))
    if result.size != 1 or result.dtype.kind not in "biuf" or np.isinf(result).any():
        raise InputError(_NOT_A_NUMBER)
    if np.isnan(result).any() and not np.isnan(values).any():
        raise InputError(_NOT_A_NUMBER)
    return float(result.item())
