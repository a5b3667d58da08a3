"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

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


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return each mark that some cell proves: "0,262" and "14,15" do, and "1,234" does not."""
    marks = set()
    for cell in cells:
        if "," in cell or "." in cell:
            fitting = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks


def marks_of_numeric_columns(rows: Iterable[list[str]]) -> set[str]:
    """Return the marks that columns of nothing but numbers prove. Codes and lists prove none."""
    possible: dict[int, set[str]] = {}
    for row in rows:
        for place, cell in enumerate(row):
            marks = possible.setdefault(place, set(_GROUPING))
            if marks and not (cell.isdecimal() or is_missing(cell)):
                marks -= {mark for mark in marks if parse_number(cell, mark) is None}
    return {mark for marks in possible.values() if len(marks) == 1 for mark in marks}
