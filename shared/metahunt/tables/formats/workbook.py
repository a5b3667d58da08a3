"""Excel and OpenDocument workbooks: find the sheet and its header, and collect the cells."""

import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from metahunt.support.notices import Doubt, Notice
from metahunt.support.text import counted, label_key
from metahunt.tables.formats import limits
from metahunt.tables.formats.appearance import appearance_of, merges_of_ods
from metahunt.tables.formats.cells import Cells, Column, listed_lines
from metahunt.tables.formats.gathering import gather
from metahunt.tables.formats.header import HEADER_WITHIN, Row, Wanted, no_rows, unreadable
from metahunt.tables.numbers import marks_of_numeric_columns


@dataclass(frozen=True, repr=False)
class _Sheet:
    """Messages give a sheet's number, since its name is the file's content too."""

    number: int
    content: CalamineSheet
    header: Row


def open_workbook(path: Path, wanted: Wanted, sheet: str | None) -> Cells:
    is_ods = False
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            is_ods = "content.xml" in archive.namelist()
        limits.check_bytes(f"{path.name}, unpacked,", unpacked)
    # From an open file, so that the content decides the format, and not the file's name.
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        found = _choose(path, list(_sheets(path, book, wanted, sheet, is_ods)), wanted)
    header = found.header
    # A table may start in any column. One blank cell before its names stands over row names.
    blank = next(place for place, cell in enumerate(header.cells) if cell)
    margin = max(blank - 1, 0)
    places = wanted.places(path.name, header.cells[margin:], f", row {header.line}")

    merges = merges_of_ods(path, found.number - 1) if is_ods else found.content.merged_cell_ranges
    merged = _merged_downwards(found.content, merges, header.line)

    def body() -> Iterator[tuple[int, list[Any]]]:
        rows = _rows(found.content, merged)
        return ((n, cells[margin:]) for n, cells in rows if n > header.line)

    cells, lines = gather(path.name, body(), len(header.cells), places)
    if not lines:
        raise no_rows(path.name)

    def file_marks() -> set[str]:
        texts = ([cell if isinstance(cell, str) else "" for cell in row] for _, row in body())
        return marks_of_numeric_columns(texts)

    table = Cells(path.name, cells, lines, file_marks=file_marks)
    first = margin + (found.content.start or (0, 0))[1]
    used = {name: first + place for name, place in places.items() if name not in wanted.noticed}
    return _as_shown(table, path, found.number - 1, used)


def _as_shown(table: Cells, path: Path, sheet: int, columns: dict[str, int]) -> Cells:
    """Add what the sheet shows differently from how it was read."""
    try:
        shown = appearance_of(path, sheet, set(columns.values()), table.lines[-1])
    except Exception:  # the values were read, and this failure loses none
        text = f"{path.name} could not be checked for hidden rows and percentages."
        table.notes.append(Notice("workbook_unchecked", text))
        return table
    if hidden := [line for line in table.lines if line in shown.hidden]:
        text = (
            f"{path.name}: {counted(len(hidden), 'row is', 'rows are')} hidden or filtered out, "
            "and used all the same "
            f"({listed_lines(hidden, 'row')}). Show them, or delete those that do not belong."
        )
        table.note_once(Doubt("hidden_rows", text))
    for name, column in columns.items():
        if (uncomputed := np.isin(table.lines, shown.uncomputed.get(column, []))).any():
            text = (
                f"{table.finding(name, uncomputed, 'a formula with no stored result')}, and read "
                "as empty. Open the workbook in a spreadsheet, let it calculate, and save it."
            )
            table.note_once(Doubt("uncalculated_formulas", text))
        if (failed := np.isin(table.lines, shown.errors.get(column, []))).any():
            text = (
                f"{table.finding(name, failed, 'the error of a formula')}, and read as empty. "
                "Mend the formulas, or those values are lost."
            )
            table.note_once(Doubt("error_cells", text))
    shown_so = {name: shown.percents.get(own, []) for name, own in columns.items()}
    percents = [name for name, lines in shown_so.items() if np.isin(lines, table.lines).any()]
    return replace(table, percents=percents)


def _merged_downwards(
    sheet: CalamineSheet, merges: Iterable[Any], header: int
) -> dict[int, list[int]]:
    """Return, by row, the places of the cells that a merge continues from the row above."""
    found: dict[int, list[int]] = {}
    left = (sheet.start or (0, 0))[1]
    for (top, column), (bottom, _) in merges:
        if top >= header and 0 <= column - left < sheet.width:
            for row in range(top + 2, min(bottom, (sheet.end or (0, 0))[0]) + 2):
                found.setdefault(row, []).append(column - left)
    return found


def _sheets(
    path: Path, book: CalamineWorkbook, wanted: Wanted, chosen: str | None, is_ods: bool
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
        # Calamine refuses to look for the merges of OpenDocument.
        content = book.get_sheet_by_index(place, load_merged_cells=not is_ods)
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
            "show only one. For a site's rows, `sheet` chooses.",
            mended_by_sheet=1,
        )
    return max(sheets, key=lambda sheet: named[sheet.number])


def _rows(
    sheet: CalamineSheet, merged: dict[int, list[int]] | None = None
) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row that is not blank, with the number that the spreadsheet shows."""
    above: list[Any] = []
    cells: list[Any]
    for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1):
        is_blank = not any(not isinstance(cell, str) or cell.strip() for cell in cells)
        for place in (merged or {}).get(number, ()):
            cells[place] = above[place]
        above = cells
        if not is_blank:
            yield number, cells
