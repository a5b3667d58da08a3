"""Delimited text: find its encoding, its delimiter and its header, and collect the cells."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.files import read_bytes
from metahunt.protocol.question import Feature
from metahunt.tables.numbers import decimal_marks
from metahunt.tables.table import Table, listed_lines
from metahunt.text import counted, decode, decode_code_page, label_key, quoted

# The comma comes last, so that it does not split the numbers of a one-column file.
_DELIMITERS = ";\t|,"
_HEADER_WITHIN = 50
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"<stata_dta>", b"$FL", b"\x1f\x8b")


@dataclass(frozen=True)
class _Header:
    delimiter: str
    line: int
    keys: list[str]


def read_table(
    path: Path,
    columns: Mapping[str, Feature],
    *,
    optional: Sequence[str] = (),
    decimal: str | None = None,
    complete: bool = False,
) -> dict[str, Array]:
    """Return each column as numbers, or as places in its levels, with NaN where it is missing.

    Columns named in `optional` may be absent. `complete` refuses missing cells.
    """
    levels = [level for spec in columns.values() for level in spec.levels or ()]
    table = read_cells(path, list(columns), optional=optional, levels=levels)
    return table.read({name: columns[name] for name in table.cells}, decimal, complete=complete)


def read_cells(
    path: Path, columns: Sequence[str], *, optional: Sequence[str] = (), levels: Sequence[str] = ()
) -> Table:
    """Return the columns as text. `levels` are words expected in them, to settle a code page."""
    text = _read_text(path, [*columns, *levels])
    header = _find_header(path, text, [name for name in columns if name not in optional], optional)
    present = [name for name in columns if label_key(name) in header.keys]
    places = {name: header.keys.index(label_key(name)) for name in present}
    cells: dict[str, list[str]] = {name: [] for name in present}
    lines, ragged = [], []
    width = max(place for place, key in enumerate(header.keys) if key) + 1
    for line, row in _body(path, text, header):
        if len(row) < width or "".join(row[len(header.keys) :]).strip():
            ragged.append(line)
            continue
        lines.append(line)
        for name, place in places.items():
            cells[name].append(row[place])
    if ragged:
        raise _unreadable(
            f"{path.name}: the header has {width} fields, but "
            f"{counted(len(ragged), 'row has', 'rows have')} another number "
            f"({listed_lines(ragged)}). Remove notes and totals, and put quotes around any cell "
            "that holds the delimiter."
        )
    if not lines:
        raise _unreadable(f"{path.name} has a header and no rows. Export it again with its rows.")

    def file_marks() -> set[str]:
        return decimal_marks(cell for _, row in _body(path, text, header) for cell in row)

    return Table(path.name, cells, lines, header.delimiter, file_marks)


def _read_text(path: Path, expected: Sequence[str]) -> str:
    raw = read_bytes(path)
    text = decode(raw)
    if text is None:
        text = decode_code_page(raw, expected)
    text = text.rstrip("\x1a\x00")  # end-of-file padding from old exporters
    if raw.startswith(_OTHER_FORMATS) or "\x00" in text:
        raise _unreadable(f"{path.name} is not a text table. Save or export it as CSV.")
    if not text.strip():
        raise _unreadable(f"{path.name} is empty. Export it again with a header and its rows.")
    return text


def _find_header(path: Path, text: str, columns: Sequence[str], optional: Sequence[str]) -> _Header:
    """Take the first row that, split by some delimiter, names most of the columns."""
    wanted = {label_key(name) for name in (*columns, *optional)}
    candidates = []
    for delimiter in _DELIMITERS:
        try:
            for line, row in islice(_rows(text, delimiter, strict=False), _HEADER_WITHIN):
                candidates.append(_Header(delimiter, line, [label_key(cell) for cell in row]))
        except csv.Error:
            continue
    header = max(
        candidates,
        key=lambda row: (len(wanted.intersection(row.keys)), len(row.keys)),
        default=_Header(",", 0, []),
    )
    # What stands in the file is never echoed: without a header, its first row is a person's.
    if absent := [name for name in columns if label_key(name) not in header.keys]:
        raise InputError(
            f"{path.name} has no column {quoted(absent)}. Its header must name "
            f"{quoted(columns)}; rename or add columns to match.",
            code="missing_column",
        )
    if twice := [name for name in (*columns, *optional) if header.keys.count(label_key(name)) > 1]:
        raise _unreadable(
            f"{path.name}, line {header.line}: more than one column is named {quoted(twice)} "
            "(letter case and spaces do not count). Rename or remove all but one."
        )
    return header


def _body(path: Path, text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    line = 0
    try:
        for line, row in _rows(text, header.delimiter, strict=True):
            if line > header.line:
                yield line, row
    except csv.Error:
        raise _unreadable(
            f"{path.name}: after line {line}, a quoted cell is not closed where it ends. "
            "Close or remove the quotation mark."
        ) from None


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with the line on which it starts."""
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    for row in reader:
        if "".join(row).strip():
            yield line, row
        line = reader.line_num + 1


def _unreadable(message: str) -> InputError:
    return InputError(message, code="unreadable_table")
