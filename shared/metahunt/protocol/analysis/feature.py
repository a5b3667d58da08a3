"""What describes a person, and how it is made from a column of a site's table."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from metahunt.protocol.analysis.outcome import LABEL, Labelled
from metahunt.protocol.scalars import Label, Levels, Number, Range, as_list
from metahunt.support.arrays import Array
from metahunt.support.text import counted, label_key
from metahunt.support.validation import added

MOST_CUTS = 30
_Cuts = Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1, max_length=MOST_CUTS)]


class Feature(Labelled):
    """What describes a person: numeric, unless it has levels. With `cuts`, it always has them."""

    column: Label | None = added(None, "What sites read. By default, the feature's name.", since=3)
    cuts: _Cuts | None = added(None, "A number at a cut is in the upper level.", since=3)
    column_range: Range | None = added(None, "The `range` of a number that is cut.", since=3)
    range: Range | None = None
    levels: Levels | None = Field(None, validate_default=True)
    label: Label | None = added(None, LABEL)

    @property
    def bands(self) -> list[str]:
        """Say which numbers each level holds."""
        return _bands(self.cuts) if self.cuts else []

    @model_validator(mode="before")
    @classmethod
    def _range_is_the_columns(cls, given: Any) -> Any:
        """So that, beyond reading the rows, bands are levels like any others."""
        if isinstance(given, dict) and given.get("cuts") is not None and given.get("range"):
            return {"column_range": given["range"]} | given | {"range": None}
        return given

    @field_validator("cuts")
    @classmethod
    def _cuts_rise(cls, cuts: list[float] | None) -> list[float] | None:
        if any(low >= high for low, high in pairwise(cuts or ())):
            raise ValueError("must rise, and hold no number twice")
        return cuts

    @field_validator("levels")
    @classmethod
    def _a_level_a_band(cls, levels: list[str] | None, info: ValidationInfo) -> list[str] | None:
        if not (cuts := info.data.get("cuts")):
            return levels
        if levels and len(levels) != len(cuts) + 1:
            raise ValueError(
                f"give {len(cuts) + 1} levels for {counted(len(cuts), 'cut')}, from the lowest "
                "numbers to the highest, or leave `levels` out"
            )
        return levels or _bands(cuts)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.range and self.levels:
            raise ValueError("give `range` or `levels`, not both")
        if ends := self.column_range:
            if not self.cuts:
                raise ValueError("`column_range` goes with `cuts`; give `range`")
            if not ends[0] < self.cuts[0] <= self.cuts[-1] <= ends[1]:
                raise ValueError(
                    f"`cuts` must lie inside the range {ends[0]:g} to {ends[1]:g}, or a level "
                    "could hold nobody"
                )
        return self


def source_columns(features: Mapping[str, Feature]) -> dict[str, Feature]:
    """Return the columns that the features are made from, each once, and what each holds."""
    found: dict[str, Feature] = {}
    names: dict[str, str] = {}
    for name, spec in features.items():
        column = names.setdefault(label_key(own := spec.column or name), own)
        holds = Feature(range=spec.column_range) if spec.cuts else spec
        if not (column in found and found[column].range):
            found[column] = holds
    return found


def source_places(features: Mapping[str, Feature]) -> list[int]:
    """Return the place of each feature's column among `source_columns`."""
    keys = [label_key(spec.column or name) for name, spec in features.items()]
    return list(map(list(dict.fromkeys(keys)).index, keys))


def made_from(cells: Array, features: Mapping[str, Feature]) -> Array:
    """Return (people, features) from (people, `source_columns`). A band stands as its place."""
    if not any(spec.cuts for spec in features.values()):
        return cells
    found = cells[:, source_places(features)]
    for column, spec in zip(found.T, features.values(), strict=True):
        if spec.cuts:
            known = ~np.isnan(column)
            column[known] = np.searchsorted(spec.cuts, column[known], side="right")
    return found


def check_sources(features: Mapping[str, Feature]) -> None:
    """A column may serve twice in one way alone: as a number, and as bands."""
    readers: dict[str, dict[str, Feature]] = {}
    for name, spec in features.items():
        readers.setdefault(label_key(spec.column or name), {})[name] = spec
    for own in (own for own in readers.values() if len(own) > 1):
        both = " and ".join(f'"{name}"' for name in own) + " are made from one column"
        cut = [spec for spec in own.values() if spec.cuts]
        if len(cut) > 1:
            raise ValueError(
                f"{both}, and two sets of `cuts` could single out the people between them. Put "
                "all the cuts in one"
            )
        if [spec.levels for spec in own.values() if not spec.cuts] != [None]:
            raise ValueError(f"{both}, which can serve once as a number and once with `cuts`")
        if len({spec.range or spec.column_range for spec in own.values()} - {None}) > 1:
            raise ValueError(f"{both}, so give them the same `range`")


def _bands(cuts: list[float]) -> list[str]:
    ends = [repr(cut + 0.0).removesuffix(".0") for cut in cuts]
    inner = (f"{low} to under {high}" for low, high in pairwise(ends))
    return [f"under {ends[0]}", *inner, f"{ends[-1]} or over"]
