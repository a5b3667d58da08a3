"""Columns of dates, in any usual spelling, as days. Day and month are never guessed at."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from metahunt.errors import InputError
from metahunt.support.arrays import Array
from metahunt.support.text import label_key, quoted
from metahunt.tables.numbers import is_missing
from metahunt.tables.table import Table

_ALL_DIGITS = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)(?!\d)")
_SERIAL = re.compile(r"\d{4,5}([.,]\d+)?")  # as spreadsheets, SAS, Stata and R count days
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_REMEDY = (
    "Write whole dates, such as 2024-03-31. A word or a code for no date goes under `missing` in "
    "site.toml."
)


def read_dates(
    file: Table, names: Sequence[str], order: str | None, missing: Sequence[str], *, may_infer: bool
) -> Array:
    """Return (columns, rows) days from one origin, with NaN where there is no date."""
    columns, absent = [list(file.cells[name]) for name in names], set(map(label_key, missing))
    written = {own for cells in columns for own in cells}
    written = {own for own in written if not (is_missing(own) or label_key(own) in absent)}
    if written and all(map(_SERIAL.fullmatch, written)) and not _are_years(written):
        days = {own: float(own.replace(",", ".")) for own in written}
    else:
        order = order or _order_of(written, f"{file.name}, {quoted(names)}", may_infer)
        days = {own: _as_days(own, order) for own in written}
    found = np.array([[days.get(own, np.nan) for own in cells] for cells in columns])
    for name, own in zip(names, found, strict=True):
        file.refuse(name, np.isinf(own), "not a date", _REMEDY)
    # A time of day in one column alone would put a death on the day of entry before that entry.
    has_times = [np.nansum(own % 1) > 0 for own in found if not np.isnan(own).all()]
    return found if all(has_times) else np.floor(found)


def _are_years(written: set[str]) -> bool:
    return all(re.fullmatch(r"(19|20)\d\d", own) for own in written)


def _order_of(written: set[str], place: str, may_infer: bool) -> str:
    parts = [own.groups() for own in map(_ALL_DIGITS.match, written) if own]
    if not parts:
        return "dmy"
    could_be = [
        order for n, order in enumerate(("mdy", "dmy")) if all(int(own[n]) <= 12 for own in parts)
    ]
    # With two digits, the year could stand first as well.
    if may_infer and len(could_be) == 1 and all(len(own[2]) == 4 for own in parts):
        return could_be[0]
    raise InputError(
        f"{place}: the dates do not show whether the day or the month comes first. Say so beside "
        '`from` in site.toml: dates = "dmy", "mdy" or "ymd".',
        code="ambiguous_dates",
    )


def _as_days(text: str, order: str) -> float:
    """Return infinity for what is no whole date."""
    from dateutil.parser import parse

    text = re.sub(r"(?<=[a-zA-Z])(\d{4}|\d\d):(?=\d\d:\d\d)", r"\1 ", text)  # SAS's datetime
    text = re.sub(r"^(\d\d?)\.\s*(?=\w)", r"\1 ", text) if re.search("[a-z]{3}", text) else text
    digits = _ALL_DIGITS.match(text)
    how = {
        "dayfirst": bool(digits) and order == "dmy",
        "yearfirst": bool(digits) and order == "ymd",
    }
    try:
        one, other = (
            parse(text, default=_EPOCH.replace(*own), **how) for own in ((1972, 1, 1), (1976, 3, 3))
        )
    except (ValueError, OverflowError):
        return np.inf
    # The parser would swap a day and a month that do not fit, and fill in what is lacking.
    is_swapped = digits and one.month != int(digits[1 + order.index("m")])
    if one != other or is_swapped or not 1850 < one.year < 2200:
        return np.inf
    return float((one - _EPOCH).total_seconds()) / 86_400
