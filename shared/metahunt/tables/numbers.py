"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from metahunt.support.arrays import Array, Mask, Texts
from metahunt.support.text import label_key

Written = Texts | NDArray[np.bytes_]  # cells as text, or as ASCII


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
_BATCH = 50_000
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[ '][0-9]{3})*[.,][0-9]{3}(?:e[+-]?[0-9]+)?")
_PROOFS = {
    mark: re.compile(rf"(?!{_PATTERNS[other].pattern}\Z){_PATTERNS[mark].pattern}")
    for mark, other in _GROUPING.items()
}
_TWICE = {mark: re.compile(rf"\{mark}[0-9]{{3}}[{mark} ']") for mark in ".,"}
# These turn the decimal mark into a point, and all that no plain number has into "?".
_POINTED = {
    mark: re.sub(rf"[^\x000-9eE+{mark}-]", "?", "".join(map(chr, range(256))))
    .replace(mark, ".")
    .encode()
    for mark in ".,"
}
MISSING = {"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"}


def as_texts(cells: Written) -> Texts:
    return cells.astype(StringDType(), copy=False)


def is_missing(cell: str) -> bool:
    return label_key(cell) in MISSING


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the cell's value under that decimal mark, or None if it is then no number."""
    text = _tidied(cell)
    if not _PATTERNS[decimal].fullmatch(text):
        return _TRUTH.get(text)
    for separator in (_GROUPING[decimal], " ", "'"):
        text = text.replace(separator, "")
    return float(text.replace(decimal, "."))


def is_number(cell: str) -> bool:
    """Say if it is one under either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in ".,")


def parse_numbers(cells: Written, decimal: str) -> Array:
    """Return each cell's value, or NaN if it is no number."""
    return np.concatenate([np.empty(0), *(_parsed(own, decimal) for own in _batches(cells))])


def _batches(cells: Written) -> Iterator[Written]:
    return (cells[at : at + _BATCH] for at in range(0, len(cells), _BATCH))


def _parsed(cells: Written, decimal: str) -> Array:
    values, rest = np.empty(len(cells)), np.ones(len(cells), bool)
    if cells.dtype.kind == "S":  # most cells are as a program wrote them, and NumPy reads those
        pointed = np.frombuffer(cells.tobytes().translate(_POINTED[decimal]), cells.dtype)
        is_plain = np.strings.find(pointed, b"?") < 0
        is_plain &= (pointed != b"") & (pointed != b".") & (pointed != b"-")
        with suppress(ValueError):
            values[is_plain], rest = pointed[is_plain].astype(np.float64), ~is_plain
    others = as_texts(cells[rest]).tolist()
    known = {cell: parse_number(cell, decimal) for cell in set(others)}
    values[rest] = np.array(list(map(known.__getitem__, others)), np.float64)
    return values


def proves(cell: str, decimal: str) -> bool:
    """Say if the cell is a number under that mark alone: "0,262" and "14,15" are, "1,234" not."""
    return bool(_PROOFS[decimal].fullmatch(_tidied(cell)))


def proofs_of(decimal: str, cells: Written) -> Mask:
    return _matching(_PROOFS[decimal], cells)


def ambiguous(cells: Written) -> Mask:
    """Mark the cells, such as "1,234", that are another number under each mark."""
    return _matching(_AMBIGUOUS, cells)


def marks_in(cells: Written) -> tuple[set[str], set[str]]:
    """Return the marks that stand in any cell, and those that some cell proves."""
    seen, proven = set(), set[str]()
    for batch in _batches(cells):
        is_bytes = batch.dtype.kind == "S"
        text = batch.tobytes().decode() if is_bytes else _tidied("\n".join(batch.tolist()))
        for mark in {".", ","} - proven:
            seen |= {mark} if mark in text else set()
            is_possible = mark in text or _TWICE[_GROUPING[mark]].search(text)
            if is_possible and any(proves(cell, mark) for cell in as_texts(batch)):
                proven.add(mark)
    return seen, proven


def _matching(pattern: re.Pattern[str], cells: Written) -> Mask:
    found: list[bool] = []
    for batch in (as_texts(own).tolist() for own in _batches(cells)):
        tidy = batch if _tidied(text := "".join(batch)) == text else map(_tidied, batch)
        found += map(bool, map(pattern.fullmatch, tidy))
    return np.array(found, bool)


def _tidied(text: str) -> str:
    return (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip().lower()


def marks_of_numeric_columns(rows: Iterable[list[str]]) -> set[str]:
    """Return the marks that columns of nothing but numbers prove. Codes and lists prove none."""
    possible: dict[int, set[str]] = {}
    for row in rows:
        for place, cell in enumerate(row):
            marks = possible.setdefault(place, set(_GROUPING))
            if marks and not (cell.isdecimal() or is_missing(cell)):
                marks -= {mark for mark in marks if parse_number(cell, mark) is None}
    return {mark for marks in possible.values() if len(marks) == 1 for mark in marks}
