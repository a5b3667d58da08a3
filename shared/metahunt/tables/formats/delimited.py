"""Delimited text: find its encoding, its delimiter and its header, and collect the cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from metahunt.support.files import read_bytes
from metahunt.support.notices import Notice, warn
from metahunt.support.text import code_page, counted, is_encoded_as, unicode_encoding
from metahunt.tables.formats import limits, quoting
from metahunt.tables.formats.cells import Cells, Column, listed_lines
from metahunt.tables.formats.gathering import gather
from metahunt.tables.formats.header import HEADER_WITHIN, Row, Wanted, no_rows, unreadable
from metahunt.tables.numbers import marks_of_numeric_columns

# The comma comes last, so that it does not split the numbers of a one-column file.
_DELIMITERS = ";\t|,"
_MARKUP = re.compile(
    r"\s*(<(\?xml|!doctype|!--|(html|head|body|table|meta|style|div)\b)|MIME-Version:)", re.I
)
_HEAD, _SHORT = 2**22, 32

csv.field_size_limit(2**31 - 1)  # the default refuses a long note in a column that nobody reads


@dataclass(frozen=True, repr=False)
class _Text:
    raw: bytes
    encoding: str

    def lines(self) -> io.TextIOWrapper:
        """Decode as the lines are read: the whole text could take four times the file's size."""
        return io.TextIOWrapper(io.BytesIO(self.raw), self.encoding, "backslashreplace")

    def rows(self, delimiter: str) -> Iterator[Row]:
        """Yield each row that is not blank."""
        for number, line in (lines := enumerate(self.lines(), 1)):
            if any(map(str.strip, cells := quoting.next_row(line, lines, delimiter)[0])):
                yield Row(number, cells)

    def first_rows(self, delimiter: str) -> list[Row]:
        return list(islice(self.rows(delimiter), HEADER_WITHIN))


def open_delimited(path: Path, wanted: Wanted) -> Cells:
    _check_head(path, wanted)
    text = _read_text(path, wanted)
    delimiter, header = _find_header(text, wanted)
    notes = []
    if row_names := _unnamed_row_names(text, delimiter, header):
        header = Row(header.line, ["", *header.cells])
    if row_names == "bare":
        note = (
            f"{path.name}: each row has one cell more than the header, so its first was taken for "
            "a row number, as R writes it. If the last column lacks its name instead, add that."
        )
        notes.append(Notice("row_numbers_assumed", note))
    places = wanted.places(path.name, header.cells, f", line {header.line}")
    body, split = _body(path, text, delimiter, header), partial(_split, delimiter, header)
    cells, lines = gather(path.name, body, len(header.cells), places, split)
    if not lines:
        raise no_rows(path.name)

    def file_marks() -> set[str]:
        rows, width = text.rows(delimiter), header.width
        return marks_of_numeric_columns(row.cells[:width] for row in rows if row.line > header.line)

    is_guessed = not (text.encoding.startswith("utf") or all(map(str.isascii, wanted.words)))
    table = Cells(path.name, cells, lines, "line", delimiter, file_marks, notes)
    return replace(table, is_code_page_guessed=is_guessed)


def _body(path: Path, text: _Text, delimiter: str, header: Row) -> Iterator[tuple[int, str]]:
    """Yield each row's line and text, in a form that every parser reads alike.

    pandas would fill up a short row, and knows no line numbers. So each line that is not plainly
    one whole row is judged here, and written anew.
    """
    size, width, ragged = len(header.cells), header.width, []
    is_whole = quoting.whole_row(delimiter, size)
    writer = csv.writer(SimpleNamespace(write=str), delimiter=delimiter, lineterminator="\n")
    lines = islice(enumerate(text.lines(), 1), max(header.line - 1, 0), None)
    for number, line in lines:
        if number > header.line and is_whole(line):
            yield number, line
            continue
        cells, taken = quoting.next_row(line, lines, delimiter)
        if not any(map(str.strip, cells)):
            continue
        if len(taken) > 1:  # only then can a stray quotation mark lose rows
            quoting.refuse_stray_marks(path.name, Row(number, cells), taken, delimiter, header)
        if number > header.line and quoting.fits(cells, width, size):
            yield number, writer.writerow(cells[:size])
        elif number > header.line:
            ragged.append(number)
    if ragged:
        raise unreadable(
            f"{path.name}: the header has {width} fields, but "
            f"{counted(len(ragged), 'row has', 'rows have')} another number "
            f"({listed_lines(ragged)}). Remove notes and totals, and put quotes around any cell "
            "that holds the delimiter."
        )


def _split(delimiter: str, header: Row, rows: Sequence[str], places: list[int]) -> list[Column]:
    import pandas as pd  # takes a while to load

    names = delimiter.join(map(str, range(len(header.cells))))
    # pandas would cut a cell short at a NUL. A zero-width space is as invisible, and no digit.
    content = "".join([names, "\n", *rows]).replace("\x00", "\u200b").encode()

    def read(own: list[int], kind: str) -> dict[int, NDArray[Any]]:
        frame = pd.read_csv(
            io.BytesIO(content), sep=delimiter, usecols=own, dtype=kind, na_filter=False
        )
        pairs = zip(own, frame.items(), strict=True)
        return {place: np.array(cells, kind) for place, (_, cells) in pairs}

    # Bytes of a fixed width need no Python object a cell, but only serve for short ASCII.
    found = read(places, f"S{_SHORT}")
    codes = ((place, cells.view(np.uint8)) for place, cells in found.items())
    if others := [p for p, own in codes if own.max() > 127 or own[_SHORT - 1 :: _SHORT].any()]:
        found |= read(others, "object")
    return list(map(Column.of_text, found.values()))


def _check_head(path: Path, wanted: Wanted) -> None:
    """Refuse from its first bytes what is no text, or far too wide."""
    raw = read_bytes(path, _HEAD)
    head = _Text(raw, unicode_encoding(raw))
    start = head.lines().read(1000)
    if start.rstrip("\x00").count("\x00") > 10:
        raise unreadable(
            f"{path.name} is not a text table, nor in another format that is read. Save it as CSV."
        )
    if _MARKUP.match(start):
        raise unreadable(
            f"{path.name} is a web page (HTML) or an XML document, whatever its name says. Open it "
            "in a spreadsheet, and save it as .xlsx or CSV."
        )
    for delimiter in _DELIMITERS:
        if raw.count(delimiter.encode()) >= wanted.most_columns:
            # A comma may be a decimal mark, which splits every cell of a row in two.
            rows = head.first_rows(delimiter)[: 1 if delimiter == "," else None]
            widest = max((len(row.cells) for row in rows), default=0)
            limits.check_columns(path.name, widest, wanted.most_columns)


def _read_text(path: Path, wanted: Wanted) -> _Text:
    raw = read_bytes(path)
    encoding = unicode_encoding(raw)
    if not is_encoded_as(raw, encoding):
        if not encoding.startswith("utf-8"):
            raise unreadable(f"{path.name} is cut short or damaged. Export it again.")
        encoding = code_page(raw, wanted.words)
        if not (wanted.names or encoding.startswith("utf-8")):
            note = (
                f"{path.name} is in a legacy code page, and was read as Windows-1252. If its names "
                "look wrong, save it as UTF-8."
            )
            warn([Notice("legacy_code_page", note)])
    text = _Text(raw, encoding)
    if not any(re.search(r"\w", line) for line in text.lines()):
        raise unreadable(f"{path.name} is empty. Export it again with a header and its rows.")
    return text


def _find_header(text: _Text, wanted: Wanted) -> tuple[str, Row]:
    """Return the delimiter that gives the best header, and that header."""

    def attempt(delimiter: str) -> tuple[tuple[int, ...], str, Row]:
        rows = text.first_rows(delimiter)
        header = wanted.header_among(rows)
        if not wanted.has_header:  # a mark that splits only some rows is part of their text
            is_even = all(row.width == header.width for row in rows)
            return (is_even, min(len(row.cells) for row in rows)), delimiter, header
        if wanted.names:  # a space must name more columns than any other delimiter does
            return (wanted.named_in(header), delimiter != " ", len(header.cells)), delimiter, header
        # Decimal commas can split rows evenly too, but then leave the real delimiter in the cells.
        clean = not any(other in cell for cell in header.cells for other in _DELIMITERS[:-1])
        is_table = header.width > 1 and header is not rows[-1]
        return (clean, is_table, -rows.index(header)), delimiter, header

    present = [delimiter for delimiter in _DELIMITERS if delimiter.encode() in text.raw]
    attempts = list(map(attempt, present if present and len(wanted.required) > 1 else _DELIMITERS))
    if max(score[0] for score, _, _ in attempts) < len(wanted.required) > 1:
        attempts.append(attempt(" "))
    return max(attempts, key=lambda found: found[0])[1:]


def _unnamed_row_names(
    text: _Text, delimiter: str, header: Row
) -> Literal["quoted", "bare"] | None:
    """R's write.table starts each row with its number, and leaves that column unnamed."""
    body = [row for row in text.first_rows(delimiter) if row.line > header.line]
    if any(len(row.cells) != len(header.cells) + 1 for row in body):
        return None
    if not any(row.cells[-1] for row in body):
        return None
    first = next(islice(text.lines(), body[0].line - 1, None))
    if re.match(rf'"[0-9]+"{re.escape(delimiter)}', first):
        return "quoted"
    # Before a comma, a bare number may as well be the first half of a decimal.
    if delimiter == "," or not all(re.fullmatch("[0-9]{1,10}", row.cells[0]) for row in body):
        return None
    numbers = [int(row.cells[0]) for row in body]
    return "bare" if len(numbers) > 1 and all(a < b for a, b in pairwise(numbers)) else None
