"""Telling a cell that has line breaks from the rows between two stray quotation marks."""

import csv
import re
from collections.abc import Sequence

from metahunt.tables.formats.header import Row
from metahunt.tables.numbers import is_missing, parse_number


def is_closed(lines: Sequence[str], delimiter: str) -> bool:
    """Say if each quoted cell in one row's lines ends at its closing mark, spaces aside."""
    if delimiter != " ":
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|[\r\n]|$)')
        lines = [padding.sub('"', line) for line in lines]
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def holds_rows(cells: list[str], delimiter: str, header: Row) -> bool:
    """Say if the lines of one of a row's cells would each make a row of the table."""
    width = header.width
    for place, cell in enumerate(cells):
        parts = [part.split(delimiter) for part in re.split(r"\r\n|\r|\n", cell)]
        if len(parts) == 1:
            continue
        first, last = cells[:place] + parts[0], parts[-1] + cells[place + 1 :]
        if len(first) < width or len(last) < width:
            continue
        if inner := [part for part in parts[1:-1] if any(map(str.strip, part))]:
            if 2 * sum(fits(part, width, len(header.cells)) for part in inner) >= len(inner):
                return True
        # One line of a note can have that many commas by chance, but not the numbers as well.
        elif len(last) == len(cells):
            del first[place : place + max(len(first) - len(last), 0)]  # the note's own commas
            if _have_numbers_alike(first, last):
                return True
    return False


def fits(cells: list[str], fewest: int, most: int) -> bool:
    """Blank cells at a row's end are not too many."""
    return len(cells) >= fewest and not any(map(str.strip, cells[most:]))


def _have_numbers_alike(one: list[str], other: list[str]) -> bool:
    pairs = [pair for pair in zip(one, other, strict=False) if not any(map(is_missing, pair))]
    numbers = [sum(map(_is_number, pair)) for pair in pairs]
    return numbers.count(2) >= numbers.count(1)


def _is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")
