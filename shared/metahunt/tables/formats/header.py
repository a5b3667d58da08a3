"""Finding a table's header among its first rows, and the wanted columns in that header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from metahunt.errors import InputError
from metahunt.support.notices import Notice
from metahunt.support.text import label_key, quoted
from metahunt.tables.formats import limits

HEADER_WITHIN = 50
_STACKED_WITHIN = 12
_UNIT = re.compile(r" ?[(\[][^()\[\]]*[)\]] ?$")
ROW_NAMES = "(row names)"


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        return max(place for place, cell in enumerate(self.cells) if cell.strip()) + 1

    def __repr__(self) -> str:  # cells stay out of tracebacks and logs
        return f"Row({self.line})"


@dataclass(frozen=True)
class Wanted:
    """The columns to collect; all of them if there are no `names`.

    `words` are what the cells may say, which can tell one legacy code page from another.
    A few other columns whose headings are `worth_noticing` come along, and gather in `noticed`.
    Without `has_header`, every row is data, and the columns are numbered.
    """

    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    words: Sequence[str] = ()
    worth_noticing: re.Pattern[str] | None = None
    noticed: list[str] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)
    has_header: bool = True

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.optional]

    @property
    def most_columns(self) -> int:
        return limits.MOST_COLUMNS if self.names else limits.MOST_COLUMNS_OF_FUNCTIONS

    def named_in(self, row: Row) -> int:
        keys = list(map(loose_key, row.cells))
        return len(self._keys.intersection([*keys, *(_UNIT.sub("", key) for key in keys)]))

    @cached_property
    def _keys(self) -> set[str]:
        return set(map(loose_key, self.names))

    def header_among(self, rows: Sequence[Row]) -> Row:
        """Return the first row that names most of the columns, or else is as wide as the table."""
        if not self.has_header:
            return Row(0, [str(place + 1) for place in range(max(row.width for row in rows))])
        if self.names:
            best = max(rows, key=lambda row: (self.named_in(row), len(row.cells)))
            if self.named_in(best) < len(self.required):
                return max([best, *self._stacked(rows)], key=self.named_in)
            return best
        widths = Counter(row.width for row in rows)
        width = max(widths, key=lambda width: (widths[width], width))
        return next(row for row in rows if row.width >= width)

    def _stacked(self, rows: Sequence[Row]) -> Iterator[Row]:
        """Yield headers of two and three rows, where a name may be in any row or span them."""
        for height in (2, 3):
            for start in range(min(len(rows), _STACKED_WITHIN) - height + 1):
                stack, cells = rows[start : start + height], []
                for parts in zip_longest(*(row.cells for row in stack), fillvalue=""):
                    names = [" ".join(filter(None, parts)), *parts[::-1]]
                    known = (name for name in names if self.named_in(Row(0, [name])))
                    cells.append(next(known, names[0]))
                yield Row(stack[-1].line, cells)

    def places(self, table: str, header: Sequence[str], where: str = "") -> dict[str, int]:
        """Return each wanted column's place in the header, which stands at `where` in `table`."""
        limits.check_columns(table, len(header), self.most_columns)
        if not self.names:
            return _all_places(f"{table}{where}", header)
        places = _named_places(f"{table}{where}", header, self.names)
        # What stands in the file is never echoed: without a header, its first row is a person's.
        if absent := [name for name in self.required if name not in places]:
            raise InputError(
                f"{table} has no column {quoted(absent)}. Its header must name "
                f"{quoted(self.required)}; rename or add columns to match.",
                code="missing_column",
            )
        caveat = "Nothing is converted, so it must be the analysis's."
        self.notes.extend(
            Notice("unit_in_header", f'{table}: the header gives "{name}" a unit. {caveat}')
            for name, place in places.items()
            if loose_key(header[place]) != loose_key(name)
        )
        for place, cell in enumerate(header if self.worth_noticing else ()):
            key, pattern = loose_key(cell).strip().replace(" ", "_"), self.worth_noticing
            is_new = place not in places.values() and key not in places and len(self.noticed) < 3
            if is_new and pattern and pattern.fullmatch(key.replace("_", " ")):
                places[key] = place
                self.noticed.append(key)
        return places


def loose_key(name: str) -> str:
    """R and spreadsheets write "mean age" as mean.age, mean_age or Mean Age."""
    return re.sub(r"[ ._-]+", " ", label_key(name))


def unreadable(message: str, **facts: int) -> InputError:
    return InputError(message, code="unreadable_table", **facts)


def no_rows(table: str) -> InputError:
    return unreadable(f"{table} has a header and no rows. Export it again with its rows.")


def _without_unit(heading: str) -> str:
    return _UNIT.sub("", loose_key(heading))


def _named_places(where: str, header: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    strictest_first = (label_key, label_key), (loose_key, loose_key), (_without_unit, loose_key)
    for key, own_key in strictest_first:
        keys = [None if p in places.values() else key(cell) for p, cell in enumerate(header)]
        for name in names:
            if name in places or own_key(name) not in keys:
                continue
            if keys.count(own_key(name)) > 1:
                raise unreadable(
                    f'{where}: more than one column is named "{name}" (letter case and spaces '
                    "do not count). Rename or remove all but one."
                )
            places[name] = keys.index(own_key(name))
            keys[places[name]] = None
    return {name: places[name] for name in names if name in places}


def _all_places(where: str, header: Sequence[str]) -> dict[str, int]:
    named = {place: cell.strip() for place, cell in enumerate(header)}
    while named and not named[len(named) - 1]:
        named.popitem()
    for place, name in named.items():  # row names, as pandas and R write them
        if name == "__index_level_0__" or (place == 0 and name in ("", "Unnamed: 0")):
            named[place] = ROW_NAMES
    if not all(named.values()) or len(set(map(label_key, named.values()))) < max(len(named), 1):
        raise unreadable(
            f"{where}: the header has an empty or repeated name. Start the table with a row that "
            "gives each column a name of its own."
        )
    return {name: place for place, name in named.items()}
