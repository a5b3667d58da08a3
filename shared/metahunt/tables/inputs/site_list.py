"""Reading the list of sites to invite, with whatever else it says about each."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from metahunt.errors import InputError, MetaHuntError
from metahunt.protocol.api import MOST_INVITES, IssuedInvite, IssuedInvites
from metahunt.protocol.names import check_name, check_new_name
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt.tables.formats.header import ROW_NAMES
from metahunt.tables.inputs.site_columns import ends_in_total
from metahunt.tables.numbers import is_missing
from metahunt.tables.reader import open_table, read_all_cells
from metahunt.tables.table import Table

_PLACES = ("site", "hospital", "centre", "center", "clinic", "lab", "institution")
_HEADINGS = [*(p + end for p in _PLACES for end in ("", "s", " name", " id", " code")), "name"]
_FAULTS_SHOWN = 8
_COLUMNS = ("site", "invite", "expires", "message")
_SPELT_OUT = str.maketrans(
    {"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"}
    | {"'": "", "\u2019": ""}
)


@dataclass(frozen=True)
class SiteList:
    """`rows` holds each site's cells under `headings`, such as its contact's address."""

    headings: list[str]
    rows: dict[str, list[str]]
    notes: list[Notice]

    def with_invites(
        self, issued: IssuedInvites, message_for: Callable[[IssuedInvite], str]
    ) -> list[tuple[object, ...]]:
        """Return a table for a mail merge."""
        headings = (f"{own} (listed)" if own.lower() in _COLUMNS else own for own in self.headings)
        rows = (
            (own.site, *self.rows[own.site], own.code, own.expires_at.date(), message_for(own))
            for own in issued.invites
        )
        return [(_COLUMNS[0], *headings, *_COLUMNS[1:]), *rows]


def read_site_list(
    path: Path, column: str | None, sheet: str | None, *, has_header: bool, tidy: bool
) -> SiteList:
    """Refuse the whole list if any row is bad, and name those rows."""
    if has_header:
        table, heading = _with_heading(path, column, sheet)
        written = list(table.cells[heading])
        others = _other_columns(path, sheet, table, written)
    else:
        table = read_all_cells(path, sheet, has_header=False)
        if len(table.cells) > 1 or column:
            raise InputError(
                f"A list with no header must have one column. Give {path.name} a first row in "
                'which the column of names is headed "site", or put quotes around names that hold '
                "a comma."
            )
        written, others = list(*table.cells.values()), {}
    lines = list(table.lines)
    if ends_in_total(table):
        text = f"{table.name}: took {table.unit} {lines[-1]} for a total, and left it out."
        table.notes.append(Notice("total_left_out", text))
        written, lines = written[:-1], lines[:-1]
        others = {heading: cells[:-1] for heading, cells in others.items()}
    names = [_tidied(cell) if tidy and not is_missing(cell) else cell for cell in written]
    _check(table, names, lines)
    if names != written:
        others = {"listed as": written} | others
    cells = zip(names, *others.values(), strict=True)
    return SiteList(list(others), {name: rest for name, *rest in cells}, table.notes)


def _with_heading(path: Path, column: str | None, sheet: str | None) -> tuple[Table, str]:
    table = _open(path, column, sheet)
    found = list(table.cells)
    if len(found) > 1 and "site" not in found:
        raise InputError(
            f"{path.name} has the columns {quoted(found)}. Say which of them names the sites.",
            mended_by_column=1,
        )
    return table, "site" if "site" in found else found[0]


def _open(path: Path, column: str | None, sheet: str | None) -> Table:
    if column:
        return open_table(path, {column: None}, sheet=sheet)
    with suppress(InputError):  # a workbook's sheet is chosen by the columns that are required
        return _open(path, "site", sheet)
    table = open_table(path, {}, _HEADINGS, sheet=sheet)
    if not table.cells:
        raise InputError(
            f'{path.name} has no column headed "site". Name the column of sites, or say that the '
            "file is a bare list of names.",
            code="missing_column",
            mended_by_column=1,
            mended_by_no_header=1,
        )
    return table


def _other_columns(
    path: Path, sheet: str | None, table: Table, names: list[str]
) -> dict[str, list[str]]:
    """Return the rest of the table, for a mail merge. The invites do not depend on it."""
    with suppress(MetaHuntError):
        whole = read_all_cells(path, sheet)
        columns = {heading: list(cells) for heading, cells in whole.cells.items()}
        if list(whole.lines) == list(table.lines) and names in columns.values():
            return {h: cells for h, cells in columns.items() if cells != names and h != ROW_NAMES}
    text = (
        f"{table.name}: the names were read from {table.unit} {table.lines[0]} on. No other column "
        "is copied; for that, the table must come first, with a heading over each column."
    )
    table.notes.append(Notice("columns_not_copied", text))
    return {}


def _tidied(name: str) -> str:
    if _fault(name) is None:
        return name
    letters = unicodedata.normalize("NFKD", name.casefold()).translate(_SPELT_OUT)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if any(letter.isalnum() and not letter.isascii() for letter in plain):
        return name  # another script, of which too little would be left
    return re.sub("[^a-z0-9]+", "-", plain).strip("-")[:64].rstrip("-") or name


def _fault(name: str) -> str | None:
    if is_missing(name):
        return "the name is missing."
    try:
        check_name(name)
    except InputError:
        return f"{name[:80]!r} cannot be a name."
    try:
        check_new_name(name, in_use=())
    except InputError as error:
        return str(error)
    return None


def _check(table: Table, names: list[str], lines: list[int]) -> None:
    if len(names) > MOST_INVITES:
        raise InputError(
            f"{table.name} has {len(names):,} rows, and one list may have {MOST_INVITES:,}. Check "
            "that it has one row a site, or split it."
        )
    faults, first_line = [], dict[str, int]()
    for name, line in zip(names, lines, strict=True):
        fault = _fault(name)
        if not fault and (first := first_line.setdefault(name.lower(), line)) != line:
            fault = f'"{name}" already stands in {table.unit} {first}. Give each site one row.'
        if fault:
            faults.append(f"  {table.unit} {line}: {fault}")
    if not faults:
        return
    advice = "A name has up to 64 letters (a to z), digits, dots, hyphens and underscores."
    mendable = (n for n in names if not is_missing(n) and _fault(n) and not _fault(_tidied(n)))
    if example := next(mendable, None):
        advice += f' If names are tidied, {example!r} becomes "{_tidied(example)}".'
    more = [f"  and {len(faults) - _FAULTS_SHOWN:,} more."] * (len(faults) > _FAULTS_SHOWN)
    opening = f"No invite was made. Correct these in {table.name}:"
    text = "\n".join([opening, *faults[:_FAULTS_SHOWN], *more, advice])
    raise InputError(text, code="invalid_name", **{"mended_by_tidying": 1} if example else {})
