"""Excel and OpenDocument workbooks: find the sheet and its header, and collect the cells."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from metahunt.tables.formats import limits
from metahunt.tables.formats.cells import Cells, Column
from metahunt.tables.formats.gathering import gather
from metahunt.tables.formats.header import HEADER_WITHIN, Row, Wanted, no_rows, unreadable
from metahunt.tables.numbers import marks_of_numeric_columns
from metahunt.text import label_key


@dataclass(frozen=True, repr=False)
class _Sheet:
    """Messages give a sheet's number, since its name is the file's content too."""

    number: int
    content: CalamineSheet
    header: Row


def open_workbook(path: Path, wanted: Wanted, sheet: str | None) -> Cells:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(f"{path.name}, unpacked,", unpacked)
    # From an open file, so that the content decides the format, and not the file's name.
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        found = _choose(path, list(_sheets(path, book, wanted, sheet)), wanted)
    header = found.header
    # A table may start in any column. One blank cell before its names stands over row names.
    blank = next(place for place, cell in enumerate(header.cells) if cell)
    margin = max(blank - 1, 0)
    places = wanted.places(path.name, header.cells[margin:], f", row {header.line}")

    def body() -> Iterator[tuple[int, list[Any]]]:
        return ((n, cells[margin:]) for n, cells in _rows(found.content) if n > header.line)

    cells, lines = gather(path.name, body(), places, Column.of_values)
    if not lines:
        raise no_rows(path.name)

    def file_marks() -> set[str]:
        texts = ([cell if isinstance(cell, str) else "" for cell in row] for _, row in body())
        return marks_of_numeric_columns(texts)

    return Cells(path.name, cells, lines, file_marks=file_marks)


def _sheets(
    path: Path, book: CalamineWorkbook, wanted: Wanted, chosen: str | None
) -> Iterator[_Sheet]:
    sheets = dict(enumerate(book.sheets_metadata))
    if chosen is None:
        places = [p for p, sheet in sheets.items() if sheet.visible == SheetVisibleEnum.Visible]
    else:
        places = [p for p, sheet in sheets.items() if label_key(sheet.name) == label_key(chosen)]
        places = places or [place for place in sheets if str(place + 1) == chosen]
        if not places:
            raise unreadable(
                f'{path.name} has no sheet "{chosen}". Give its name, or 1 to {len(sheets)}.'
            )
    for place in places:
        if sheets[place].typ != SheetTypeEnum.WorkSheet:
            continue
        content = book.get_sheet_by_index(place)
        limits.check_columns(path.name, content.width, wanted.most_columns)
        first = islice(_rows(content), HEADER_WITHIN)
        rows = [Row(line, list(Column.of_values(cells))) for line, cells in first]
        if rows:
            yield _Sheet(place + 1, content, wanted.header_among(rows))


def _choose(path: Path, sheets: list[_Sheet], wanted: Wanted) -> _Sheet:
    if not sheets:
        raise unreadable(f"{path.name} is empty. Export it again with a header and its rows.")
    required = Wanted(wanted.required)
    named = {sheet.number: required.named_in(sheet.header) for sheet in sheets}
    if len(fitting := [n for n in named if named[n] == len(wanted.required)]) > 1:
        raise unreadable(
            f"{path.name}: sheets {', '.join(map(str, fitting))} could each be the table. Keep or "
            "show only one. For a site's rows, --sheet chooses."
        )
    return max(sheets, key=lambda sheet: named[sheet.number])


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row that is not blank, with the number that the spreadsheet shows."""
    for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1):
        if any(not isinstance(cell, str) or cell.strip() for cell in cells):
            yield number, cells
