"""Where a row of text ends, and whether stray quotation marks have made one row of several."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from metahunt.tables.formats.header import Row, unreadable
from metahunt.tables.numbers import is_missing, is_number


def whole_row(delimiter: str, size: int) -> Callable[[str], object]:
    """Return a quick test that a line is a row of `size` cells. It may fail for one that is."""
    is_filled, mark = re.compile(r"\W*+\w").match, re.escape(delimiter)
    cell = f'(?:"[^"]*+"|[^"{mark}]*+)'
    is_quoted = re.compile(f"{cell}(?:{mark}{cell}){{{size - 1}}}\n?").fullmatch
    return lambda line: (
        delimiter != " "  # a run of spaces is one delimiter
        and (is_quoted(line) if '"' in line else line.count(delimiter) == size - 1)
        and line[-1] == "\n"
        and is_filled(line)
    )


def next_row(
    first: str, rest: Iterator[tuple[int, str]], delimiter: str
) -> tuple[list[str], list[str]]:
    """Return the cells of the row that starts on the line `first`, and the lines that it takes.

    A quoted cell that the file never closes has an empty line after its last.
    """
    taken: list[str] = []

    def take() -> Iterator[str]:
        for _, line in chain([(0, first)], rest):
            taken.append(line.rstrip("\x1a\x00"))  # old exporters pad the end of a file
            yield taken[-1]
        taken.append("")

    return next(csv.reader(take(), delimiter=delimiter, skipinitialspace=True)), taken


def refuse_stray_marks(table: str, row: Row, lines: list[str], delimiter: str, header: Row) -> None:
    if not _is_closed(lines, delimiter):
        raise unreadable(
            f"{table}, line {row.line}: a quoted cell is not closed where it ends. Close or "
            "remove the quotation mark."
        )
    if row.line > header.line and _holds_rows(row.cells, delimiter, header):
        raise unreadable(
            f"{table}: quotation marks make one row of lines {row.line} to "
            f"{row.line + len(lines) - 1}, which look like rows of their own. Remove the stray "
            "marks, or the line breaks if they do belong to one cell."
        )


def _is_closed(lines: Sequence[str], delimiter: str) -> bool:
    """Say if each quoted cell in one row's lines ends at its closing mark, spaces aside."""
    if delimiter != " ":
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = [padding.sub('"', line) for line in lines]
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _holds_rows(cells: list[str], delimiter: str, header: Row) -> bool:
    """Say if the lines of one of a row's cells would each make a row of the table."""
    width = header.width
    for place, cell in enumerate(cells):
        parts = [part.split(delimiter) for part in cell.split("\n")]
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
    numbers = [sum(map(is_number, pair)) for pair in pairs]
    return numbers.count(2) >= numbers.count(1)
