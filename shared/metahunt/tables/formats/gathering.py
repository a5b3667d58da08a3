"""Rows into columns, a batch at a time, so that few cells are ever Python objects at once."""

from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from metahunt.tables.formats import limits
from metahunt.tables.formats.cells import Column

_BATCH = 5_000


def gather(
    table: str,
    rows: Iterable[tuple[int, Sequence[Any]]],
    places: Mapping[str, int],
    column_of: Callable[[list[Any]], Column],
) -> tuple[dict[str, Column], Sequence[int]]:
    """Return the columns at `places`, and the rows' numbers. Without rows, both are empty."""
    parts: dict[str, list[Column]] = {name: [] for name in places}
    lines, remaining = array("q"), iter(rows)
    while batch := list(islice(remaining, _BATCH)):
        lines.extend(line for line, _ in batch)
        limits.check_cells(table, len(lines), len(places))
        for name, place in places.items():
            parts[name].append(column_of([cells[place] for _, cells in batch]))
    return {name: Column.joined(parts.pop(name)) for name in places if lines}, lines
