"""R's .rds and .RData files. Only the wanted columns are looked into, and no R code runs."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from metahunt.support.extras import needing_extra
from metahunt.support.files import read_bytes
from metahunt.support.text import counted
from metahunt.tables.formats.cells import Cells
from metahunt.tables.formats.header import Row, Wanted, unreadable
from metahunt.tables.formats.statistical import Labels, collect

_SECONDS = {"Date": 86_400, "POSIXct": 1}


@dataclass(frozen=True)
class _Object:
    """One of rdata's parsed objects. Its own conversion fails whole at any part that it lacks."""

    parsed: Any
    encoding: str | None

    @property
    def kind(self) -> str:
        return str(self.parsed.info.type.name)

    def part(self, parsed: Any) -> "_Object":
        return _Object(parsed.referenced_object or parsed, self.encoding)

    def pairs(self) -> Iterator[tuple[str | None, "_Object"]]:
        own = self
        while own.kind == "LIST":
            first, rest = map(own.part, own.parsed.value)
            yield own.parsed.tag and own.part(own.part(own.parsed.tag).parsed.value).text(), first
            own = rest

    def attribute(self, name: str) -> "_Object | None":
        attributes = self.parsed.attributes
        return dict(self.part(attributes).pairs()).get(name) if attributes else None

    def listed(self, attribute: str) -> list[Any]:
        return list(own.cells()) if (own := self.attribute(attribute)) else []

    def text(self) -> str | None:
        if (written := self.parsed.value) is None:
            return None
        for encoding in ("utf-8", self.encoding or "utf-8"):
            with suppress(UnicodeError, LookupError):
                return str(written.decode(encoding))
        return str(written.decode("cp1252", "replace"))  # what R means by Latin-1

    def cells(self) -> "pd.Series[Any]":
        value = self.parsed.value
        if self.kind == "STR":
            return pd.Series([self.part(own).text() for own in value], dtype=object)
        if self.kind not in ("LGL", "INT", "REAL"):
            return pd.Series([], dtype=object)
        numbers = pd.Series(np.ma.getdata(value).astype(np.float64))
        numbers = numbers.mask(np.ma.getmaskarray(value))
        return numbers.astype("boolean") if self.kind == "LGL" else numbers


def open_r(path: Path, wanted: Wanted, chosen: str | None) -> Cells:
    """Take the one data frame that has the columns."""
    with needing_extra("formats", "R's files"):
        from rdata import parser

    with warnings.catch_warnings(action="ignore"):
        is_workspace = read_bytes(path, 2) == b"RD"
        parsed = parser.parse_data(read_bytes(path), extension=".rda" if is_workspace else ".rds")
    whole = _Object(parsed.object, parsed.extra.encoding)
    objects = dict(whole.pairs()) if is_workspace else {"": whole}
    frames = {name: own for name, own in objects.items() if "data.frame" in own.listed("class")}
    frames = {name: own for name, own in frames.items() if name and name == chosen} or frames
    headers = {name: list(map(str, own.listed("names"))) for name, own in frames.items()}
    named = {name: Wanted(wanted.required).named_in(Row(0, own)) for name, own in headers.items()}
    if not frames or list(named.values()).count(len(wanted.required)) > 1:
        raise unreadable(
            f"{path.name} holds {counted(len(frames), 'data frame')}. Save just the one with "
            "saveRDS. For a site's rows, `sheet` chooses by name.",
            mended_by_sheet=1,
        )
    frame = frames[best := max(named, key=named.__getitem__)]
    columns = dict(zip(headers[best], map(frame.part, frame.parsed.value), strict=True))
    rows = frame.listed("row.names")  # plain ones are stored as NA and their number
    n_rows = int(abs(rows[1])) if len(rows) == 2 and pd.isna(rows[0]) else len(rows)

    def read(names: list[str]) -> tuple[pd.DataFrame, Labels]:
        cells = {name: _column(columns[name], n_rows) for name in names}
        return pd.DataFrame(cells), {name: _labels(columns[name]) for name in names}

    return collect(path.name, wanted, headers[best], n_rows, read)


def _column(column: _Object, n_rows: int) -> "pd.Series[Any]":
    classes, cells = column.listed("class"), column.cells()
    if len(cells) != n_rows:
        return pd.Series(["a matrix or a list"] * n_rows)
    if "integer64" in classes:  # whole numbers, in the bits of doubles
        whole = np.asarray(column.parsed.value, np.float64).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    if "factor" in classes:
        return cells.map(dict(enumerate(column.listed("levels"), 1)))
    for scale in (_SECONDS[own] for own in classes if own in _SECONDS):
        seconds = (cells * scale).where((cells * scale).abs() < 9e9)
        # A time is that of its own zone's clock, which is this machine's unless it names one.
        zone = tz.gettz(next(iter(column.listed("tzone")), "")) if scale == 1 else None
        moments = pd.to_datetime(seconds, unit="s", utc=True).dt.tz_convert(zone)
        return moments.dt.tz_localize(None)
    is_declared = cells.isin(column.listed("na_values"))
    if ends := column.listed("na_range"):
        is_declared |= cells.between(*ends)
    return cells.mask(is_declared)


def _labels(column: _Object) -> dict[Any, str]:
    if "difftime" in column.listed("class"):  # it stays a number, which is shown with its unit
        (unit,), spans = column.listed("units"), column.cells().dropna().unique()
        return {own: f"{np.format_float_positional(own, trim='-')} {unit}" for own in spans}
    labels = column.attribute("labels")
    return dict(zip(labels.cells(), labels.listed("names"), strict=False)) if labels else {}
