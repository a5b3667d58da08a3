"""Rows of units or questions under the names, such as Qualtrics exports have."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from metahunt.protocol.analysis.question import Feature
from metahunt.support.text import label_key
from metahunt.tables.formats.cells import Cells, Column
from metahunt.tables.numbers import is_missing, is_number

_MOST_ROWS, _COMPARED_WITH = 2, 200
_BRACKETED = re.compile(r"[(\[{].*[)\]}]")
_LIKE_A_NUMBER = re.compile(r"(?!10[\^*])[\W_]*\d")  # "<5" and "12a" are, and "10^9/L" is not


def count_subheadings(
    table: Cells, columns: Mapping[str, Feature | None], words: Iterable[str]
) -> int:
    """`columns` gives the types, and any other is free text. `words` are known to be values."""
    typed = {name: spec for name, spec in columns.items() if spec}
    levels = (level for spec in typed.values() for level in spec.levels or ())
    known, count = set(map(label_key, [*levels, *words])), 0
    while count < min(_MOST_ROWS, len(table.lines) - 1) and _is_heading(table, count, typed, known):
        count += 1
    return count


def _is_heading(table: Cells, row: int, typed: Mapping[str, Feature], known: set[str]) -> bool:
    """A heading has words that the types rule out, and no cell like those below it."""
    cells: dict[str, str] = {}
    for name in typed:
        (cell,) = _written(table.cells[name], row, row + 1)
        if label_key(cell) in known or is_number(cell):
            return False
        cells |= {} if is_missing(cell) else {name: cell}
    # Numbers have units, so one word will do there. Among levels it is more likely a misspelling.
    has_unit = any(
        _BRACKETED.fullmatch(cell) or not (typed[name].levels or _LIKE_A_NUMBER.match(cell))
        for name, cell in cells.items()
    )
    if not has_unit and sum(not _LIKE_A_NUMBER.match(cell) for cell in cells.values()) < 2:
        return False
    for name, column in table.cells.items():
        cell, *below = _written(column, row, min(row + _COMPARED_WITH, len(table.lines)))
        key = label_key if name in typed else _shape
        # The next row may be a heading too, and repeat this one.
        if not is_missing(cell) and key(cell) in map(key, below[_MOST_ROWS - 1 - row :] or below):
            return False
    return True


def _written(column: Column, start: int, stop: int) -> list[str]:
    return [code or text for text, code in column.taken(np.arange(start, stop)).pairs()]


def _shape(cell: str) -> str:
    """Return what the ids P-7 and Q-12 share, and the heading "Patient ID" does not."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell))
