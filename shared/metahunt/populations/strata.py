"""A grid's arms and times, and the questions that are asked of them when nobody names one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Any, Generic, TypeVar

from metahunt.errors import InputError
from metahunt.method.options import Scale
from metahunt.populations.named_points import Points, members_of
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.notices import Notice
from metahunt.support.text import label_key

# The sites cannot answer a fair request. That leaves one cell of a table empty, and no other.
NO_ANSWER = ("no_support", "too_few_sites", "no_ratio", "not_converged")
Found = TypeVar("Found", covariant=True)


@dataclass(frozen=True)
class Answered(Generic[Found]):
    functional: Any
    found: Found | None
    refusal: Notice | None = None


def answer_each(functionals: Iterable[Any], ask: Callable[[Any], Found]) -> list[Answered[Found]]:
    answers = []
    for functional in functionals:
        try:
            answers.append(Answered(functional, ask(functional)))
        except InputError as error:
            if error.code not in NO_ANSWER:
                raise
            answers.append(Answered(functional, None, Notice(error.code, str(error))))
    return answers


def answer_for_each(
    functionals: Iterable[GridFunctional],
    n_targets: int,
    ask: Callable[[GridFunctional, slice], Sequence[Found]],
) -> list[list[Answered[Found]]]:
    """Return each target's answers. `ask` answers for some targets at once."""
    by_target: list[list[Answered[Found]]] = [[] for _ in range(n_targets)]
    for all_at_once in answer_each(functionals, lambda own: ask(own, slice(n_targets))):
        functional = all_at_once.functional
        for place, answers in enumerate(by_target):
            if all_at_once.found:
                answers.append(Answered(functional, all_at_once.found[place]))
            elif n_targets > 1 and functional.scale != "difference":  # only some may lack a ratio
                one = slice(place, place + 1)
                answers += answer_each([functional], lambda own, one=one: ask(own, one)[0])  # type: ignore[misc]
            else:
                answers.append(Answered(functional, None, all_at_once.refusal))
    return by_target


@dataclass(frozen=True)
class Strata:
    """The names of the grid's columns of arms and of times, with their values."""

    arm: str | None = None
    time: str | None = None
    arms: tuple[str, ...] = ()
    times: tuple[float, ...] = ()

    @classmethod
    def among(cls, points: Points, arm: str | None, time: str | None) -> "Strata":
        """The arm that comes first on the grid is the control."""
        arms = tuple(dict.fromkeys(points[arm])) if arm else ()
        return cls(arm, time, arms, tuple(sorted(set(points[time]))) if time else ())

    @classmethod
    def of(cls, manifest: Manifest) -> "Strata":
        return cls.among(manifest.grid.points, manifest.arm_column, manifest.outcome.time)

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def names(self) -> list[str]:
        return [name for name in (self.arm, self.time) if name]

    def on(self, scale: str) -> "Strata":
        """A hazard ratio covers all of the follow-up, so it has no time."""
        return replace(self, time=None, times=()) if scale == "hazard_ratio" else self

    def labels(self, points: Points) -> dict[str, Any] | None:
        """Return the `strata` of a fit."""
        return {name: points[name] for name in self.names} or None

    def each(self) -> list[dict[str, Any]]:
        """Return every arm at every time, a time after a time."""
        pairs = product(self.times or [None], self.arms or [None])
        return [self._conditions(arm, time) for time, arm in pairs]

    def baseline(self) -> dict[str, Any]:
        """The control arm at the last time."""
        return self._conditions(next(iter(self.arms), None), max(self.times, default=None))

    def questions(self, *scales: Scale, within: Mapping[str, Any] = {}) -> list[GridFunctional]:
        """Each arm at each time, and then on each scale each arm against the control.

        All are for the people `within` some conditions on features.
        """
        return [GridFunctional(subgroup=own | dict(within)) for own in self.each()] + [
            GridFunctional(subgroup=own, versus=own | {self.names[0]: self.arms[0]}, scale=scale)
            for scale in scales
            for own in (own | dict(within) for own in self.on(scale).each())
            if self.arm and own[self.arm] != self.arms[0]
        ]

    def matching(
        self, conditions: Mapping[str, Any]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Return the arms and times that the conditions allow, and the conditions on features."""
        rest, kept = dict(conditions), dict[str, Any]()
        for field, name, values in (
            ("arms", self.arm, self.arms),
            ("times", self.time, self.times),
        ):
            keys = [own for own in rest if name and label_key(own) == label_key(name)]
            if name and keys:
                members = members_of({own: rest.pop(own) for own in keys}, {name: values})
                kept[field] = tuple(compress(values, members))
        return replace(self, **kept).each(), rest

    def or_baseline(self, functional: NamedFunctional) -> NamedFunctional:
        """Where one number is needed, the baseline stands in for a mean over all strata."""
        if self and functional == "mean":
            return GridFunctional(subgroup=self.baseline())
        return functional

    def _conditions(self, arm: str | None, time: float | None) -> dict[str, Any]:
        return {name: value for name, value in ((self.arm, arm), (self.time, time)) if name}
