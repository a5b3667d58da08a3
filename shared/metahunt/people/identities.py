"""Which rows are one person's."""

import re
from collections import Counter

import numpy as np

from metahunt.support.arrays import Indices, Mask
from metahunt.support.notices import Doubt
from metahunt.support.text import counted, label_key
from metahunt.tables.numbers import MISSING
from metahunt.tables.table import Table

USUAL_HEADING = re.compile(
    r"id|pid|eid|mrn|usubjid|subjid|patid|nhs ?(no|number)|patient|participant|person|respondent"
    r"|subject|(record|patient|pat|subject|subj|participant|person|case|respondent|study|student"
    r"|pupil|child)"
    r" ?(id|no|nr|num|number|code|key)"
)
_PLAIN = re.compile(r"[A-Za-z][!-~]*")


def codes_of(file: Table, column: str) -> list[str]:
    """Return the cells as text. A value label may be shared, so the code goes first."""
    cells = file.cells[column]
    if cells.numbers is None:
        return list(cells.text.tolist())
    return [code or text for text, code in cells.pairs()]


def id_keys(file: Table, column: str) -> list[str]:
    """Return a key a row, or "" where the id is missing.

    Ids are text, so 7 and 007 in one file are two people. Otherwise 007 has the key of 7, since a
    workbook would store it so, and the ledger must know the person in both.
    """
    written = codes_of(file, column)
    keys = list(map(_key, written))
    if len(set(keys)) == len(keys):
        return keys
    apart = _numbers_written_apart(dict(zip(written, keys, strict=True)))
    return list(map(apart.get, written, keys))


def _key(cell: str) -> str:
    """Return the cell's `label_key`, and for the usual kinds of id many times faster."""
    if cell.isdecimal() and cell.isascii() and len(cell) <= 20:
        return cell.lstrip("0") or "0"
    key = cell.lower() if _PLAIN.fullmatch(cell) else label_key(cell)
    return "" if key in MISSING else key


def _numbers_written_apart(keys: dict[str, str]) -> dict[str, str]:
    shared = {key for key, count in Counter(keys.values()).items() if count > 1}
    numbers = {
        own: re.sub(r"\.0+$", "", own)
        for own, key in keys.items()
        if key in shared and re.fullmatch(r"[+-]?[0-9.]+", own) and key
    }
    spellings = Counter(key for key, _ in {(keys[own], text) for own, text in numbers.items()})
    return {own: text for own, text in numbers.items() if spellings[keys[own]] > 1}


def numbered(keys: list[str], rows: Mask) -> tuple[Indices, list[str]]:
    """Return the rows' people from 0, and those people's keys."""
    kept = np.array(keys, object)[rows]
    order = np.array(sorted(range(len(kept)), key=kept.tolist().__getitem__), np.intp)
    ranked, is_new, person = kept[order], np.ones(len(kept), bool), np.empty_like(order)
    is_new[1:] = ranked[1:] != ranked[:-1]
    person[order] = np.cumsum(is_new) - 1
    return person, ranked[is_new].tolist()


def stated_ids(file: Table, column: str, needed: Mask) -> list[str]:
    keys = id_keys(file, column)
    lacking = needed & (np.array(keys, object) == "")
    file.refuse(column, lacking, "missing", "People are counted by it, so give every row an id.")
    return keys


def noticed_ids(file: Table) -> list[str] | None:
    """Return keys by a column that is headed like an id and repeats, though nobody named it."""
    candidates = {column: id_keys(file, column) for column in file.cells if column in file.noticed}
    sizes = {column: len(set(keys) - {""}) for column, keys in candidates.items()}
    # The finest one counts. One or two values are a study's number or a flag, and no ids.
    if not sizes or sizes[column := max(sizes, key=sizes.__getitem__)] <= 2:
        return None
    if sizes[column] == (filled := sum(map(bool, keys := candidates[column]))):
        return None
    text = (
        f'{file.name}: ids repeat in the column "{column}", so {filled:,} rows count as '
        f"{counted(sizes[column], 'person', 'people')}. If that is right, name it as `id`. To take "
        "one visit a person, give `where`. If the rows are different people, name their own id "
        "column."
    )
    file.note_once(Doubt("ids_repeat", text))
    return [key or f"\n{line}" for key, line in zip(keys, file.lines, strict=True)]
