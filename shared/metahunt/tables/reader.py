"""The one way in to a table. A file's first bytes decide its format, whatever its name."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from metahunt.errors import MetaHuntError
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array
from metahunt.support.files import read_bytes
from metahunt.support.notices import Notice
from metahunt.tables.formats import archives, limits
from metahunt.tables.formats.cells import Cells, listed_lines
from metahunt.tables.formats.delimited import open_delimited
from metahunt.tables.formats.header import Wanted, unreadable
from metahunt.tables.formats.sql import SqlQuery, open_query
from metahunt.tables.formats.subheadings import count_subheadings
from metahunt.tables.numbers import is_number
from metahunt.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

Source = Path | SqlQuery
_FORMATS = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{0,60}SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"(RD[XAB][23]\n)?[XB]\n\x00\x00\x00[\x02\x03]|RDA[23]\nA\n",
    "packed": rb"\x1f\x8b|\xfd7zXZ|BZh.1AY&SY",
    "archive": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}
_CALLED = {
    "workbook": "an Excel workbook",
    "parquet": "Parquet",
    "dta": "a Stata file",
    "r": "an R data frame",
    **dict.fromkeys(["sav", "por"], "an SPSS file"),
    **dict.fromkeys(["sas7bdat", "xport"], "a SAS file"),
}


def read_table(
    source: Source,
    columns: Mapping[str, Feature],
    *,
    decimal: str | None = None,
    complete: bool = False,
) -> dict[str, Array]:
    """Return each column as numbers, or as places in its levels, with NaN where it is missing."""
    return open_table(source, columns).read(columns, decimal, complete=complete)


def open_table(
    path: "Source | pd.DataFrame",
    columns: Mapping[str, Feature | None],
    optional: Sequence[str] = (),
    *,
    words: Sequence[str] = (),
    sheet: str | None = None,
    worth_noticing: re.Pattern[str] | None = None,
) -> Table:
    """Return the named columns, with those of `optional` that are there.

    A column of `None` holds free text. `words` are what cells may say besides the columns' levels.
    """
    levels = [level for spec in columns.values() if spec for level in spec.levels or ()]
    wanted = Wanted(list(columns), optional, [*columns, *optional, *levels, *words], worth_noticing)
    cells = _open(path, wanted, sheet)
    table = Table(**vars(replace(cells, noticed=wanted.noticed, notes=wanted.notes + cells.notes)))
    return _below_the_header(table, columns, words) if isinstance(path, Path) else table


def without_units(table: Table) -> Table:
    """Pass over rows of units where nothing declares the types, which the last row then shows."""
    last = np.array([len(table.lines) - 1])
    numeric = (name for name, own in table.cells.items() if any(map(is_number, own.taken(last))))
    return _below_the_header(table, dict.fromkeys(numeric, Feature()), ())


def _below_the_header(
    table: Table, columns: Mapping[str, Feature | None], words: Sequence[str]
) -> Table:
    if count := count_subheadings(table, columns, words):
        lines = listed_lines(table.lines[:count], table.unit)
        text = f"{table.name}: took {lines} for more of the header, since no cell there is a value."
        table.notes.append(Notice("subheadings_skipped", text))
    return table.of(np.arange(len(table.lines)) >= count)


def read_all_cells(path: Path, sheet: str | None = None, *, has_header: bool = True) -> Table:
    """Return every column. Not for a site's rows: messages quote the header."""
    return Table(**vars(_open(path, Wanted(has_header=has_header), sheet)))


def _open(
    source: "Source | pd.DataFrame", wanted: Wanted, sheet: str | None, depth: int = 0
) -> Cells:
    if isinstance(source, SqlQuery):
        return open_query(source, wanted)
    if not isinstance(source, Path):
        from metahunt.tables.formats.statistical import open_frame

        return open_frame(source, wanted)
    with suppress(OSError):  # reading it says why, next
        if source.exists() and not (source.is_file() or source.is_dir()):
            raise unreadable(f"{source} is a pipe or a device. Save the table to a file first.")
        limits.check_bytes(source.name, source.stat().st_size)
    head = read_bytes(source, 100)
    kind = next((kind for kind, start in _FORMATS.items() if re.match(start, head)), None)
    if kind is None:
        return open_delimited(source, wanted)
    is_packed = kind == "packed" or (head.startswith(b"PK") and archives.is_plain_zip(source))
    if is_packed and depth < 2:  # R packs its own files, and someone may zip those
        with archives.unpacked(source, head, sheet) as content:
            return _open(content, wanted, sheet, depth + 1)
    if is_packed or kind == "archive":
        raise unreadable(f"{source.name} is compressed in a way that is not read. Unpack it first.")
    try:
        return _open_binary(source, kind, wanted, sheet)
    except (MetaHuntError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException:  # a panic in a Rust library is no Exception
        pass  # what the library says may quote a cell, so it is not even chained
    raise unreadable(
        f"{source.name} is not a text table, and cannot be read as {_CALLED[kind]}. It may be "
        "damaged or protected by a password. Export it again, or save it as CSV."
    )


def _open_binary(path: Path, kind: str, wanted: Wanted, sheet: str | None) -> Cells:
    if kind == "workbook":
        from metahunt.tables.formats.workbook import open_workbook

        return open_workbook(path, wanted, sheet)
    from metahunt.tables.formats import r_files, statistical  # pandas takes a while to load

    if kind == "r":
        return r_files.open_r(path, wanted, sheet)
    if kind == "dta":
        return statistical.open_stata(path, wanted)
    if kind == "parquet":
        return statistical.open_parquet(path, wanted)
    return statistical.open_readstat(path, wanted, kind)
