"""Cells as their source held them, before anything says what they mean."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from metahunt.support.arrays import Array, Mask, Texts
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt.tables.numbers import Written, as_texts

_SAMPLE = 500
EXACT_INTEGERS = 2**53


@dataclass(frozen=True, repr=False)  # a repr would put cells into tracebacks and logs
class Column:
    """`numbers` holds what the source stored as numbers, with NaN elsewhere, and `text` the rest.

    A code with a value label has both. Plain text has no `numbers` at all. Where cells repeat,
    `places` gives each one's among the `spellings`, so that each spelling is read only once.
    Spellings in ASCII may be held as bytes, which become numbers several times faster.
    """

    spellings: Written
    numbers: Array | None = None
    places: NDArray[np.int32] | None = None

    @cached_property
    def text(self) -> Texts:
        return self.by_text(as_texts)

    @cached_property
    def has_text(self) -> Mask:
        return np.asarray(self.by_text(lambda texts: texts != texts.dtype.type()))

    @classmethod
    def of_text(cls, cells: NDArray[Any]) -> Self:
        """Take an array of ASCII bytes, or of strings."""
        import pandas as pd  # takes a while to load

        width = np.strings.str_len(cells).max(initial=1) if cells.dtype.kind == "S" else 0
        cells = cells.astype(f"S{max(width, 8)}" if width else StringDType())
        if not len(set(cells[:_SAMPLE].tolist())) < 0.99 * _SAMPLE < len(cells):
            return cls(np.strings.strip(cells))
        places = pd.factorize(cells.view(np.uint64) if 0 < width <= 8 else cells.astype(object))[0]
        examples = np.empty(places.max() + 1, np.intp)
        examples[places] = np.arange(len(cells))
        return cls(np.strings.strip(cells[examples]), None, places.astype(np.int32))

    @classmethod
    def of_values(cls, values: Sequence[Any]) -> Self:
        """Take cells of any type, as a spreadsheet or a database gives them."""
        cells = list(map(_text_and_number, values))
        text = np.array([cell[0] for cell in cells], StringDType())
        return cls(text, np.array([cell[1] for cell in cells], np.float64))

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> Self:
        numbers = [part.numbers for part in parts if part.numbers is not None]
        own = [part.spellings for part in parts]
        is_mixed = len({texts.dtype.kind for texts in own}) > 1
        spellings = np.concatenate(list(map(as_texts, own)) if is_mixed else own)
        if all(part.places is None for part in parts):
            return cls(spellings, np.concatenate(numbers) if numbers else None)
        starts = np.cumsum([0, *(len(part.spellings) for part in parts)])
        places = [
            np.arange(start, end) if part.places is None else start + part.places
            for part, (start, end) in zip(parts, pairwise(starts), strict=True)
        ]
        return cls(spellings, None, np.concatenate(places, dtype=np.int32))

    def by_text(self, read: Callable[[Written], NDArray[Any]]) -> NDArray[Any]:
        return read(self.spellings) if self.places is None else read(self.spellings)[self.places]

    def of(self, rows: Mask) -> "Column":
        if self.places is not None:
            used, places = np.unique(self.places[rows], return_inverse=True)
            return Column(self.spellings[used], None, places.astype(np.int32))
        return Column(self.spellings[rows], None if self.numbers is None else self.numbers[rows])

    def taken(self, rows: NDArray[np.intp]) -> "Column":
        """Return the cells at these places, and an empty one for -1."""
        text = as_texts(self.spellings[rows if self.places is None else self.places[rows]])
        text[rows < 0] = ""
        numbers = None if self.numbers is None else np.where(rows < 0, np.nan, self.numbers[rows])
        return Column(text, numbers)

    def labelled(self, labels: Mapping[Any, str]) -> "Column":
        if not labels:
            return self
        numbers = [None] * len(self.text) if self.numbers is None else self.numbers.tolist()
        cells = zip(self.text.tolist(), numbers, strict=True)
        text = [labels.get(own, labels.get(number, own)).strip() for own, number in cells]
        return Column(np.array(text, StringDType()), self.numbers)

    def pairs(self) -> list[tuple[str, str]]:
        """Return each cell's text, and its number as text. Either may be empty."""
        numbers = [math.nan] * len(self.text) if self.numbers is None else self.numbers.tolist()
        codes = ("" if math.isnan(number) else _written(number) for number in numbers)
        return list(zip(self.text.tolist(), codes, strict=True))

    def __iter__(self) -> Iterator[str]:
        """Yield the cells as a person would see them."""
        return (text or code for text, code in self.pairs())


@dataclass(frozen=True, repr=False)
class Cells:
    """`file_marks` looks through the whole file for decimal marks. Reading may add to `notes`.

    `lines` holds each row's place in its source, which calls it a `unit`: a line or a row.
    A column that was taken from other rows has `own_lines`. `noticed` columns were not asked for,
    and `percents` are shown as 100 times what they store.
    """

    name: str
    cells: dict[str, Column]
    lines: Sequence[int]
    unit: str = "row"
    delimiter: str | None = None
    file_marks: Callable[[], set[str]] = set
    notes: list[Notice] = field(default_factory=list)
    own_lines: dict[str, Sequence[int]] = field(default_factory=dict)
    noticed: Sequence[str] = ()
    percents: Sequence[str] = ()
    is_code_page_guessed: bool = False

    def note_once(self, notice: Notice) -> None:
        if notice not in self.notes:
            self.notes.append(notice)

    def finding(self, name: str, wrong: Mask, fault: str) -> str:
        own = self.own_lines.get(name, self.lines)
        lines = listed_lines([own[row] for row in np.flatnonzero(wrong)[:6]], self.unit)
        cells = counted(int(wrong.sum()), "cell is", "cells are")
        return f'{self.name}, column "{name}": {cells} {fault} ({lines})'


def listed_lines(lines: Sequence[int], unit: str = "line") -> str:
    shown = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    return f"{unit} {shown}" if len(lines) == 1 else f"{unit}s {shown}"


def _written(number: float) -> str:
    return repr(number).removesuffix(".0")


def _text_and_number(value: Any) -> tuple[str, float]:
    if isinstance(value, float):
        return "", value
    if isinstance(value, bool | np.bool_):
        return str(value).lower(), float(value)
    # A long id would lose its last digits as a float.
    if isinstance(value, int | np.integer | Decimal) and not abs(float(value)) >= EXACT_INTEGERS:
        return "", float(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip(), math.nan
    return "" if value is None else str(value).strip(), math.nan
