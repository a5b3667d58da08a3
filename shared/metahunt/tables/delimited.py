"""Delimited text: find its encoding, its delimiter and its header, and collect the cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.files import read_bytes
from metahunt.protocol.question import Feature
from metahunt.tables.numbers import marks_of_numeric_columns
from metahunt.tables.table import Table, listed_lines
from metahunt.text import counted, decode, decode_code_page, label_key, quoted

# The comma comes last, so that it does not split the numbers of a one-column file.
_DELIMITERS = ";\t|,"
_HEADER_WITHIN = 50
ROW_NAMES = "(row names)"
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"<stata_dta>", b"$FL", b"\x1f\x8b")

csv.field_size_limit(2**31 - 1)  # the default refuses a long note in a column that nobody reads


@dataclass(frozen=True, repr=False)
class _Row:
    delimiter: str
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        return max(place for place, cell in enumerate(self.cells) if cell.strip()) + 1


def read_table(
    path: Path,
    columns: Mapping[str, Feature],
    *,
    decimal: str | None = None,
    complete: bool = False,
) -> dict[str, Array]:
    """Return each column as numbers, or as places in its levels, with NaN where it is missing."""
    return open_table(path, columns).read(columns, decimal, complete=complete)


def open_table(path: Path, columns: Mapping[str, Feature], optional: Sequence[str] = ()) -> Table:
    """Return the named columns as text, with those of `optional` that are there."""
    levels = [level for spec in columns.values() for level in spec.levels or ()]
    text = _read_text(path, [*columns, *levels])
    wanted = {_loose(name) for name in (*columns, *optional)}
    # The header is the first row that, split by some delimiter, names most of the columns.
    header = max(
        (row for delimiter in _DELIMITERS for row in _first_rows(text, delimiter)),
        key=lambda row: (len(wanted.intersection(map(_loose, row.cells))), len(row.cells)),
    )
    places = _places(path, header, [*columns, *optional])
    # What stands in the file is never echoed: without a header, its first row is a person's.
    if absent := [name for name in columns if name not in places]:
        raise InputError(
            f"{path.name} has no column {quoted(absent)}. Its header must name "
            f"{quoted(columns)}; rename or add columns to match.",
            code="missing_column",
        )
    return _collect(path, text, header, places)


def read_all_cells(path: Path) -> Table:
    """Return every column. Not for a site's rows: messages quote the header."""
    text = _read_text(path, None)
    header = max((_full_header(text, d) for d in _DELIMITERS), key=lambda found: found[0])[1]
    named = dict(enumerate(cell.strip() for cell in header.cells[: header.width]))
    if named[0] in ("", "Unnamed: 0"):  # as pandas and R write row names
        named[0] = ROW_NAMES
    if not all(named.values()) or len(set(map(label_key, named.values()))) < len(named):
        raise _unreadable(
            f"{path.name}, line {header.line}: the header has an empty or repeated name. Start the "
            "table with a row that gives each column a name of its own."
        )
    return _collect(path, text, header, {name: place for place, name in named.items()})


def _read_text(path: Path, expected: Sequence[str] | None) -> str:
    """Only `expected` words can tell one legacy code page from another."""
    raw = read_bytes(path)
    text = decode(raw)
    if text is None and expected is None and not raw.startswith(_OTHER_FORMATS):
        raise _unreadable(f"{path.name} is in a legacy code page. Save it as CSV in UTF-8.")
    if text is None:
        text = decode_code_page(raw, expected or ())
    text = text.rstrip("\x1a\x00")  # end-of-file padding from old exporters
    if raw.startswith(_OTHER_FORMATS) or text[:1000].count("\x00") > 10:
        raise _unreadable(f"{path.name} is not a text table. Save or export it as CSV.")
    if not re.search(r"\w", text):
        raise _unreadable(f"{path.name} is empty. Export it again with a header and its rows.")
    return text


def _first_rows(text: str, delimiter: str) -> list[_Row]:
    return list(islice(_rows(text, delimiter, strict=False), _HEADER_WITHIN))


def _full_header(text: str, delimiter: str) -> tuple[tuple[bool, bool, int], _Row]:
    """Return the first row as wide as the table, after how well this delimiter fits."""
    rows = _first_rows(text, delimiter)
    widths = Counter(row.width for row in rows)
    width = max(widths, key=lambda width: (widths[width], width))
    first = next(place for place, row in enumerate(rows) if row.width >= width)
    # Decimal commas can split rows evenly too, but then leave the real delimiter in the cells.
    clean = not any(other in cell for cell in rows[first].cells for other in _DELIMITERS[:-1])
    return (clean, width > 1 and first + 1 < len(rows), -first), rows[first]


def _loose(name: str) -> str:
    """R and spreadsheets write "mean age" as mean.age, mean_age or Mean Age."""
    return re.sub(r"[ ._-]+", " ", label_key(name))


def _places(path: Path, header: _Row, names: Sequence[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for key in (label_key, _loose):
        keys = [None if p in places.values() else key(cell) for p, cell in enumerate(header.cells)]
        for name in names:
            if name in places or key(name) not in keys:
                continue
            if keys.count(key(name)) > 1:
                raise _unreadable(
                    f'{path.name}, line {header.line}: more than one column is named "{name}" '
                    "(letter case and spaces do not count). Rename or remove all but one."
                )
            places[name] = keys.index(key(name))
            keys[places[name]] = None
    return {name: places[name] for name in names if name in places}


def _collect(path: Path, text: str, header: _Row, places: dict[str, int]) -> Table:
    cells: dict[str, list[str]] = {name: [] for name in places}
    lines, ragged, width = [], [], header.width
    for row in _body(path, text, header):
        if len(row.cells) < width or "".join(row.cells[len(header.cells) :]).strip():
            ragged.append(row.line)
            continue
        lines.append(row.line)
        for name, place in places.items():
            cells[name].append(row.cells[place])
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
        return marks_of_numeric_columns(row.cells[:width] for row in _body(path, text, header))

    return Table(path.name, cells, lines, header.delimiter, file_marks)


def _body(path: Path, text: str, header: _Row) -> Iterator[_Row]:
    line = 0
    with suppress(csv.Error):
        for row in _rows(text, header.delimiter, strict=True):
            if (line := row.line) > header.line:
                yield row
        return
    raise _unreadable(
        f"{path.name}: after line {line}, a quoted cell is not closed where it ends. "
        "Close or remove the quotation mark."
    )


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[_Row]:
    """Yield each row that is not blank, with the line on which it starts."""
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    for cells in reader:
        if "".join(cells).strip():
            yield _Row(delimiter, line, cells)
        line = reader.line_num + 1


def _unreadable(message: str) -> InputError:
    return InputError(message, code="unreadable_table")
