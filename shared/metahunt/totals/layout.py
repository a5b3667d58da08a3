"""Which sums a contribution holds, and in what order. This is part of its signed format."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from metahunt.support.arrays import Array, Indices

Blocks = dict[str, Array]
CUTS = np.arange(1, 16) / 16  # of a number's range
HINGED = range(1, len(CUTS), 2)  # the cuts that have a hinge
FLOW = ("ineligible", "eligibility_unknown", "unusable", "incomplete")
LATTICES = (10, 5, 1, 0.5, 0.25, 0.1)  # steps in which a number may come, such as a score
MOST_ENTRIES = 500_000
_TIME_CUTS = 16
# With weights, these come twice: of people, and then of their weights.
COUNTED_TWICE = ("pairs", "above", "at_least", "powers", "events", "leave_after", "followed_to")
_COUNTS = (*COUNTED_TWICE, "flow", "uncovered", "squared_weights", "off_lattice", "beside")
_SYMMETRIC = ("pairs", "products", "exposed")


@dataclass(frozen=True)
class Layout:
    """`levels` counts each trait's levels, and is 0 for a number. Numbers run from 0 to 1.

    The traits are `n_features` features, `n_confounders` confounders, and the totals' own.
    `ranges` are those of the numbers, in their own units.
    A person's columns are a 1 and a mark for each level and each blank, and then each number with
    its hinges. With times, a step at each cut of time follows.
    """

    kind: Literal["mean", "risk", "rate", "risk_by_time"]
    arms: int = 1
    levels: tuple[int, ...] = ()
    times: tuple[float, ...] = ()
    is_weighted: bool = False
    n_features: int = 0
    n_confounders: int = 0
    ranges: tuple[tuple[float, float], ...] = ()

    @cached_property
    def marks(self) -> list[range]:
        """Each trait's columns of marks. The last is that of a blank."""
        ends = np.cumsum([1, *(count + 1 for count in self.levels)]).tolist()
        return list(map(range, ends, ends[1:]))

    @cached_property
    def n_marks(self) -> int:
        return 1 + sum(map(len, self.marks))

    @cached_property
    def numbers(self) -> dict[int, range]:
        """By trait, the columns of a number and then of its hinges."""
        traits, width = [n for n, count in enumerate(self.levels) if not count], 1 + len(HINGED)
        starts = {trait: self.n_marks + width * place for place, trait in enumerate(traits)}
        return {trait: range(start, start + width) for trait, start in starts.items()}

    @cached_property
    def n_columns(self) -> int:
        return self.n_marks + sum(map(len, self.numbers.values()))

    @cached_property
    def time_cuts(self) -> Array:
        """They rise to the last time, where follow-up ends. That one has no step."""
        own = np.array([time for time in self.times if time > 0])
        if not own.size:
            return own
        spare = own[-1] * 0.7 ** np.arange(1, _TIME_CUTS)
        is_apart = (np.abs(spare[:, None] - own) > 0.15 * own).all(axis=1)
        # Rounded, so that every machine sorts a time into the same span.
        return np.union1d(own, [float(f"{cut:.4g}") for cut in spare[is_apart]])

    @cached_property
    def steps(self) -> range:
        return range(self.n_columns, self.n_columns + max(len(self.time_cuts) - 1, 0))

    @cached_property
    def owners(self) -> Indices:
        """Each column's trait, or -1."""
        found = np.full(self.steps.stop, -1)
        for trait, columns in [*enumerate(self.marks), *self.numbers.items()]:
            found[columns] = trait
        return found

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The blocks, with the trustee's counts first. docs/protocol.md says what each holds."""
        counted, arms, marks = (1 + self.is_weighted, self.arms), self.arms, self.n_marks
        numbers, wide, has_time = len(self.numbers) + 1, self.steps.stop, bool(self.times)
        is_followed = has_time or self.kind == "rate"
        shapes = {
            "flow": (len(FLOW),),
            "pairs": (*counted, marks, marks),
            "uncovered": (arms, marks),
            "above": (*counted, numbers, len(CUTS)),
            "at_least": (*counted, numbers, len(CUTS)),
            "powers": (*counted, numbers, 4),
            "off_lattice": (arms, numbers - 1, len(LATTICES)),
            "beside": (arms, numbers - 1, marks + numbers - 1),
            "events": counted,
            "squared_weights": (arms,),
            "leave_after": has_time and (*counted, len(self.time_cuts)),
            "followed_to": has_time and (*counted, len(self.time_cuts)),
            "level_outcomes": (arms, marks),
            "products": self.kind != "rate" and (arms, self.n_columns, self.n_columns),
            "exposed": is_followed and (arms, wide, wide),
            "outcomes": (arms, wide),
            "spreads": (arms, 3),
            "event_times": has_time and (arms, len(self.time_cuts)),
            "unweighted": self.is_weighted and is_followed and (arms, 3, len(self.steps) + 1),
            "margins": self.is_weighted and self.kind == "rate" and (arms, self.n_columns),
        }
        return {name: shape for name, shape in shapes.items() if shape}

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {
            name: math.prod(shape[:-1]) * (shape[-1] + 1) // 2
            if name in _SYMMETRIC
            else math.prod(shape)
            for name, shape in self.shapes.items()
        }

    @property
    def n_entries(self) -> int:
        return sum(self.sizes.values())

    @property
    def n_counts(self) -> int:
        return sum(self.sizes.get(name, 0) for name in _COUNTS)

    def in_units(self, trait: int) -> tuple[float, float]:
        """Return where a number's range starts, and its width."""
        low, high = self.ranges[list(self.numbers).index(trait)] if self.ranges else (0, 1)
        return low, high - low

    def zeros(self) -> Blocks:
        return {name: np.zeros(shape) for name, shape in self.shapes.items()}

    def pack(self, blocks: Blocks) -> Array:
        """A symmetric block gives its upper triangle."""
        parts = (
            blocks[name][..., *np.triu_indices(shape[-1])] if name in _SYMMETRIC else blocks[name]
            for name, shape in self.shapes.items()
        )
        return np.concatenate([part.ravel() for part in parts])

    def unpack(self, entries: Array) -> Blocks:
        """Return as many blocks as the entries fill: all, or the counts."""
        blocks, start = {}, 0
        for name, shape in self.shapes.items():
            if start >= len(entries):
                break
            part, blocks[name] = entries[start : start + self.sizes[name]], np.empty(shape)
            if name in _SYMMETRIC:
                rows, columns = np.triu_indices(shape[-1])
                part = part.reshape(*shape[:-2], -1)
                blocks[name][..., rows, columns] = blocks[name][..., columns, rows] = part
            else:
                blocks[name][...] = part.reshape(shape)
            start += self.sizes[name]
        return blocks

    def columns_of(self, traits: Array) -> Array:
        """Return (people, n_columns) from (people, traits), where NaN is a blank.

        A blank number stands in the middle, since the site's own average would describe the site.
        """
        found = np.zeros((len(traits), self.n_columns))
        found[:, 0] = 1
        for trait, (cells, marks) in enumerate(zip(traits.T, self.marks, strict=True)):
            is_blank = np.isnan(cells)
            if own := self.numbers.get(trait):
                found[:, marks[-1]] = is_blank
                filled = np.where(is_blank, 0.5, cells)[:, None]
                found[:, own.start : own.stop] = np.maximum(filled - np.r_[0, CUTS[HINGED]], 0)
            else:
                places = np.where(is_blank, len(marks) - 1, cells).astype(int)
                found[np.arange(len(cells)), marks.start + places] = 1
        return found
