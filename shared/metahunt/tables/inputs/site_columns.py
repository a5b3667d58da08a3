"""What is no data in a table with one row a site: the sites' ids, remarks and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from metahunt.support.notices import Notice, warn
from metahunt.support.text import label_key
from metahunt.tables.formats.header import loose_key
from metahunt.tables.numbers import is_missing, is_number
from metahunt.tables.table import Table

_PLACES = "site|study|trial|cent(re|er)|hospital|hosp|clinic|lab|school|cohort|institution|facility"
SITE_HEADING = re.compile(rf"id|name|({_PLACES}) ?(id|no|nr|num|number|code|name|label)?")
_REMARKS = re.compile(r"(note|remark|comment|bemerkung|kommentar|description)(s|en|e)?")
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totaa?le?):?", re.IGNORECASE)


def column_of_sites(table: Table, named: str, *, may_repeat: bool = False) -> str | None:
    """Return the column that was `named`, or else one with a usual heading and a cell a site."""
    if found := next((name for name in table.cells if label_key(name) == label_key(named)), None):
        return found
    for name, column in table.cells.items():
        if SITE_HEADING.fullmatch(loose_key(name)):
            cells = list(map(site_key, column))
            if all(cells) and (may_repeat or len(set(cells)) == len(cells)):
                text = f'{table.name}: took the column "{name}" for the ids of the sites.'
                warn([Notice("site_column_guessed", text)])
                return name
    return None


def site_key(name: str) -> str:
    """Ids are text, so 7 and 007 are two sites. Letter case and stray spaces do not count."""
    return name if re.fullmatch(r"[0-9.]+", name) else label_key(name)


def places_among(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return each wanted site's place among `names`, or -1.

    A workbook stores 007 as 7. So those match between two tables, unless either table has both.
    """
    exact, loose = ({key(n): p for p, n in enumerate(names)} for key in (site_key, label_key))
    for side in (names, wanted):
        for key, count in Counter(map(label_key, set(map(site_key, side)))).items():
            if count > 1:
                loose.pop(key, None)
    return [exact.get(site_key(name), loose.get(label_key(name), -1)) for name in wanted]


def drop_remarks(table: Table, *, only_numbers: bool) -> None:
    """In a table of `only_numbers`, any column of nothing but words is remarks."""
    for name, column in list(table.cells.items()):
        if any(map(is_number, column)):
            continue
        cells = [cell for cell in column if not is_missing(cell)]
        is_sparse = len(cells) < len(table.lines) / 2
        if _REMARKS.fullmatch(loose_key(name)) or (cells and (only_numbers or is_sparse)):
            text = f'{table.name}: passed over the column "{name}", which holds remarks.'
            warn([Notice("remarks_skipped", text)])
            del table.cells[name]


def ends_in_total(table: Table) -> bool:
    last = np.array([len(table.lines) - 1])
    cells = (cell for column in table.cells.values() for cell in column.taken(last))
    return len(table.lines) > 1 and any(map(_TOTAL.fullmatch, cells))


def warn_of_total(table: Table, taken_for: str) -> None:
    if ends_in_total(table):
        text = (
            f"{table.name}: {table.unit} {table.lines[-1]} is labelled as a total, and counts as "
            f"{taken_for}. If it sums up the rows above, delete it."
        )
        warn([Notice("total_counted", text)])


def warn_of_typos(table: Table, column: str) -> None:
    """A level that one site has, and that is a letter or two from a commoner one, may be a slip."""
    counts = Counter(map(label_key, table.cells[column]))
    for rare in (level for level, count in counts.items() if count == 1):
        for level in (level for level, count in counts.items() if count > 1):
            is_shuffled = sorted(rare) == sorted(level)
            is_near = is_shuffled or SequenceMatcher(None, rare, level).ratio() >= 0.8
            are_words = len(level) > 3 and not re.search(r"\d|\b\w\b", f"{rare} {level}")
            if is_near and are_words and abs(len(rare) - len(level)) < 2:
                text = (
                    f'{table.name}, column "{column}": one site is "{rare}", and {counts[level]} '
                    f'are "{level}". They count as two levels, so correct it if it is a typo.'
                )
                warn([Notice("level_like_a_typo", text)])
