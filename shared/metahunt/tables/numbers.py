"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from metahunt.arrays import Array, Texts
from metahunt.text import label_key


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '][0-9]{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?"
    )


_GROUPING = {".": ",", ",": "."}
_PATTERNS = {decimal: _pattern(decimal, grouping) for decimal, grouping in _GROUPING.items()}
_TRUTH = {"true": 1.0, "false": 0.0}
_FULL_WIDTH = {0xFEE0 + code: code for code in b"0123456789+-.,"}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ")
_MISSING = {"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"}


def is_missing(cell: str) -> bool:
    return label_key(cell) in _MISSING


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the cell's value under that decimal mark, or None if it is then no number."""
    text = cell.translate(_TYPOGRAPHY).strip().lower()
    if not _PATTERNS[decimal].fullmatch(text):
        return _TRUTH.get(text)
    for separator in (_GROUPING[decimal], " ", "'"):
        text = text.replace(separator, "")
    return float(text.replace(decimal, "."))


def parse_numbers(cells: Texts, decimal: str) -> Array:
    """Return each cell's value, or NaN if it is no number."""
    values = np.full(len(cells), np.nan)
    rest = cells != ""
    # Most cells are as a program wrote them, and NumPy reads those many times faster.
    plain = rest & (np.strings.strip(cells, f"0123456789+-eE{decimal}") == "") & (cells != ".")
    with suppress(ValueError), np.errstate(over="ignore"):
        pointed = cells[plain] if decimal == "." else np.strings.replace(cells[plain], ",", ".")
        values[plain] = pointed.astype(np.float64)
        rest &= ~plain
    others = cells[rest].tolist()
    parsed = {cell: parse_number(cell, decimal) for cell in set(others)}
    values[rest] = np.array([parsed[cell] for cell in others], np.float64)
    return values


def proves(cell: str, decimal: str) -> bool:
    """Say if the cell is a number under that mark alone: "0,262" and "14,15" are, "1,234" not."""
    fits = parse_number(cell, decimal) is not None
    return fits and parse_number(cell, _GROUPING[decimal]) is None


def proven_marks(cells: Texts) -> set[str]:
    def witnesses(mark: str) -> Texts:
        grouped = np.strings.count(cells, _GROUPING[mark]) > 1
        return cells[grouped | (np.strings.find(cells, mark) >= 0)]

    return {mark for mark in ".," if any(proves(cell, mark) for cell in witnesses(mark))}


def marks_of_numeric_columns(rows: Iterable[list[str]]) -> set[str]:
    """Return the marks that columns of nothing but numbers prove. Codes and lists prove none."""
    possible: dict[int, set[str]] = {}
    for row in rows:
        for place, cell in enumerate(row):
            marks = possible.setdefault(place, set(_GROUPING))
            if marks and not (cell.isdecimal() or is_missing(cell)):
                marks -= {mark for mark in marks if parse_number(cell, mark) is None}
    return {mark for marks in possible.values() if len(marks) == 1 for mark in marks}
