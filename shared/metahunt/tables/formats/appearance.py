"""Where a sheet shows something other than it stores. The reader of its values does not say."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from defusedxml.ElementTree import fromstring, iterparse

_BUILT_IN_PERCENTS = ("9", "10")
_NOT_AVAILABLE = 0x2A
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')


@dataclass(frozen=True)
class Appearance:
    """Rows count from 1, and columns from 0. `uncomputed` formulas have no stored result."""

    hidden: set[int] = field(default_factory=set)
    percents: dict[int, list[int]] = field(default_factory=dict)
    uncomputed: dict[int, list[int]] = field(default_factory=dict)
    errors: dict[int, list[int]] = field(default_factory=dict)  # but for #N/A, which means missing


def appearance_of(path: Path, sheet: int, columns: Collection[int], last_row: int) -> Appearance:
    """`sheet` counts from 0. Of Excel's binary workbooks, only .xls is looked at."""
    found = Appearance()
    if not zipfile.is_zipfile(path):
        _of_xls(path, sheet, columns, found)
        return found
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            _of_xlsx(archive, sheet, columns, found)
        elif "content.xml" in archive.namelist():
            _of_ods(archive, sheet, columns, last_row, found)
    return found


def _of_xlsx(
    archive: zipfile.ZipFile, sheet: int, columns: Collection[int], found: Appearance
) -> None:
    entry = fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")[sheet]
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    relation = _attributes(entry)["id"]
    target = next(link.get("Target") for link in links if link.get("Id") == relation)
    percents, number = _percent_styles(archive), 0
    with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as file:
        for row in _elements(file, "row"):
            number, column = int(row.get("r") or number + 1), -1
            if row.get("hidden") in ("1", "true"):
                found.hidden.add(number)
            for cell in row:
                column = _column(cell.get("r")) if cell.get("r") else column + 1
                if column not in columns:
                    continue
                has_value = bool(cell.findtext("{*}v"))
                if has_value and cell.get("s", "0") in percents and cell.get("t", "n") == "n":
                    found.percents.setdefault(column, []).append(number)
                # A formula whose result is empty text has that type.
                elif not has_value and cell.get("t") != "str" and cell.find("{*}f") is not None:
                    found.uncomputed.setdefault(column, []).append(number)
                elif cell.get("t") == "e" and cell.findtext("{*}v") != "#N/A":
                    found.errors.setdefault(column, []).append(number)


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = fromstring(archive.read("xl/styles.xml"))
    declared = styles.iterfind(".//{*}numFmt")
    own = (form.get("numFmtId") for form in declared if _is_percent(form.get("formatCode", "")))
    formats = {*_BUILT_IN_PERCENTS, *own}
    used = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(n) for n, style in used if style.get("numFmtId") in formats}


def _of_ods(
    archive: zipfile.ZipFile, sheet: int, columns: Collection[int], last_row: int, found: Appearance
) -> None:
    for rows, row, cells in _ods_rows(archive, sheet):
        used = range(rows.start, min(rows.stop, last_row + 1))
        found.hidden.update(used if row.get("visibility", "visible") != "visible" else ())
        for places, element in cells:
            cell, shown = _attributes(element), "".join(element.itertext())
            kinds = {
                "percentage": found.percents,
                "error": None if shown == "#N/A" else found.errors,
            }
            is_uncomputed = "formula" in cell and "value-type" not in cell
            kind = found.uncomputed if is_uncomputed else kinds.get(cell.get("value-type", ""))
            for place in columns:
                if kind is not None and place in places:
                    kind.setdefault(place, []).extend(used)


def merges_of_ods(path: Path, sheet: int) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Yield the corners of each merge downwards, as calamine gives them for other workbooks."""
    with zipfile.ZipFile(path) as archive:
        if b"rows-spanned" in archive.read("content.xml"):
            for rows, _, cells in _ods_rows(archive, sheet):
                for places, cell in cells:
                    if (height := int(_attributes(cell).get("number-rows-spanned", 1))) > 1:
                        yield (
                            (rows.start - 1, places.start),
                            (rows.start + height - 2, places.start),
                        )


def _ods_rows(
    archive: zipfile.ZipFile, sheet: int
) -> Iterator[tuple[range, dict[str, str], list[tuple[range, Any]]]]:
    """Yield each run of like rows, with its attributes and its runs of like cells."""
    tables, number = 0, 1
    with archive.open("content.xml") as file:
        for element in _elements(file, "table-row", "table"):
            if element.tag.endswith("}table"):
                tables += 1
            elif tables == sheet:
                row, cells, column = _attributes(element), [], 0
                for cell in element:
                    width = int(_attributes(cell).get("number-columns-repeated", 1))
                    cells.append((range(column, column := column + width), cell))
                height = int(row.get("number-rows-repeated", 1))
                yield range(number, number := number + height), row, cells


def _of_xls(path: Path, sheet: int, columns: Collection[int], found: Appearance) -> None:
    import xlrd

    with xlrd.open_workbook(path, io.StringIO(), formatting_info=True, on_demand=True) as book:
        content = book.sheet_by_index(sheet)
        found.hidden.update(row + 1 for row, about in content.rowinfo_map.items() if about.hidden)
        formats = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
        percents = {number for number, code in enumerate(formats) if _is_percent(code)}
        for column in (column for column in columns if column < content.ncols):
            for row, cell in enumerate(content.col(column), 1):
                if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in percents:
                    found.percents.setdefault(column, []).append(row)
                elif cell.ctype == xlrd.XL_CELL_ERROR and cell.value != _NOT_AVAILABLE:
                    found.errors.setdefault(column, []).append(row)


def _elements(file: IO[bytes], *names: str) -> Iterator[Any]:
    for _, element in iterparse(file):
        if element.tag.rpartition("}")[2] in names:
            yield element
            element.clear()


def _attributes(element: Any) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _is_percent(code: str) -> bool:
    return "%" in _LITERALS.sub("", code)


def _column(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
