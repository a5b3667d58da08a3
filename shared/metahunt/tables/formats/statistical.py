"""The files of Stata, SPSS, SAS and Parquet, whose columns have types and perhaps value labels."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from metahunt.support.extras import needing_extra
from metahunt.support.files import is_there, read_bytes
from metahunt.support.text import code_page
from metahunt.tables.formats import limits
from metahunt.tables.formats.cells import EXACT_INTEGERS, Cells, Column
from metahunt.tables.formats.header import Wanted, no_rows

_ICONV = {
    "utf-8-sig": "cp1252",
    "mac_roman": "macintosh",
    "iso8859_2": "iso-8859-2",
    "iso8859_15": "iso-8859-15",
}
Labels = Mapping[str, Mapping[Any, str]]


def open_stata(path: Path, wanted: Wanted) -> Cells:
    # pandas warns when it falls back on Latin-1, which is right for the old files concerned.
    with warnings.catch_warnings(action="ignore"), pd.io.stata.StataReader(path) as opened:
        reader: Any = opened  # pandas' annotations leave out most of it
        header = list(reader.variable_labels())
        # pandas has no public way to a variable's set of labels that also keeps its codes.
        sets = dict(zip(header, reader._lbllist, strict=True))

        def read(names: list[str]) -> tuple[pd.DataFrame, Labels]:
            try:
                frame = reader.read(columns=names, convert_categoricals=False)
            except StopIteration:
                raise no_rows(path.name) from None
            labels = reader.value_labels()
            return frame, {name: labels.get(sets[name], {}) for name in names}

        return collect(path.name, wanted, header, 0, read)


def open_readstat(path: Path, wanted: Wanted, kind: str) -> Cells:
    """`kind` is pyreadstat's name of the format. SPSS's declared missing values are missing."""
    with needing_extra("formats", "SPSS and SAS files"):
        import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    try:
        return _open_readstat(path, wanted, kind, reader)
    except (UnicodeError, pyreadstat.ReadstatError):
        if kind == "por":  # it has no other code page
            raise
    page = code_page(read_bytes(path, 2**24), wanted.words)
    page = _ICONV.get(page, page)
    del wanted.noticed[:], wanted.notes[:]
    cells = _open_readstat(path, wanted, kind, partial(reader, encoding=page))
    return replace(cells, is_code_page_guessed=not all(map(str.isascii, wanted.words)))


def _open_readstat(path: Path, wanted: Wanted, kind: str, reader: Callable[..., Any]) -> Cells:
    import pyreadstat

    _, about = reader(str(path), metadataonly=True)

    def read(names: list[str]) -> tuple[pd.DataFrame, Labels]:
        frame, found = reader(str(path), usecols=names)
        if kind in ("sav", "por"):
            return frame, found.variable_value_labels
        # SAS keeps its labels in a catalogue of formats beside the data.
        beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        catalogue = next(filter(is_there, beside), None)
        formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels if catalogue else {}
        formats = {_sas_format(name): labels for name, labels in formats.items()}
        used = {name: found.original_variable_types.get(name) or "" for name in names}
        return frame, {n: formats.get(_sas_format(used[n]), {}) for n in names}

    return collect(path.name, wanted, about.column_names, about.number_rows or 0, read)


def open_parquet(path: Path, wanted: Wanted) -> Cells:
    with needing_extra("formats", "Parquet files"):
        from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:

        def read(names: list[str]) -> tuple[pd.DataFrame, Labels]:
            return file.read(names).to_pandas(ignore_metadata=True, integer_object_nulls=True), {}

        return collect(path.name, wanted, file.schema_arrow.names, file.metadata.num_rows, read)


def open_frame(frame: pd.DataFrame, wanted: Wanted, name: str = "The DataFrame") -> Cells:
    header = list(map(str, frame.columns))
    return collect(name, wanted, header, 0, lambda _: (frame.set_axis(header, axis=1), {}))


def _sas_format(written: str) -> str:
    """Return a format's name without its width: SEXF for sexf8."""
    return written.upper().rstrip("0123456789.")


def collect(
    source: str,
    wanted: Wanted,
    header: Sequence[str],
    declared_rows: int,
    read: Callable[[list[str]], tuple[pd.DataFrame, Labels]],
) -> Cells:
    own_names = {name: header[place] for name, place in wanted.places(source, header).items()}
    limits.check_cells(source, declared_rows, len(own_names))
    frame, labels = read(list(own_names.values()))
    limits.check_cells(source, len(frame), len(own_names))
    if frame.empty:
        raise no_rows(source)
    cells = {
        name: series_cells(frame[own]).labelled(labels.get(own, {}))
        for name, own in own_names.items()
    }
    return Cells(source, cells, range(1, len(frame) + 1))


def series_cells(series: "pd.Series[Any]") -> Column:
    is_whole = series.dtype.kind in "iu" and not (series.abs() >= EXACT_INTEGERS).any()
    if not (is_whole or pd.api.types.is_float_dtype(series)):
        return Column.of_values(series.astype(object).where(series.notna(), None).tolist())
    numbers = series.to_numpy(np.float64, na_value=np.nan)
    if str(series.dtype).lower() == "float32":  # 57.7 in single precision is 57.70000076 in double
        numbers = numbers.astype(np.float32).astype(StringDType()).astype(np.float64)
    return Column(np.zeros(len(series), StringDType()), numbers)
