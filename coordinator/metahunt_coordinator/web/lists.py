"""A long list on a page: searched, filtered by one column, in pages, and as a file."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from urllib.parse import urlencode

from fastapi import Request, Response

from metahunt_coordinator.web.downloads import csv_file

Row = dict[str, str | int | datetime | None]
_ROWS_A_PAGE = 100


class Digest(str):
    """A cell that a page shortens. Searches and files have all of it."""

    is_digest = True


@dataclass(frozen=True)
class Listing:
    """`kinds` counts the values of the column that filters. `rows` are all that were asked for."""

    rows: list[Row]
    kinds: dict[str, int]
    search: str
    kind: str
    page: int
    is_download: bool

    @classmethod
    def of(cls, request: Request, rows: list[Row], filtered_by: str) -> "Listing":
        asked = request.query_params
        search, kind, page = (asked.get(name, "").strip() for name in ("search", "only", "page"))
        kinds = dict(sorted(Counter(str(row[filtered_by]) for row in rows).items()))
        words = search.casefold().split()

        def is_wanted(row: Row) -> bool:
            text = " ".join(str(cell) for cell in row.values() if cell is not None).casefold()
            return kind in ("", row[filtered_by]) and all(word in text for word in words)

        found = list(filter(is_wanted, rows))
        number = int(page) if page.isdecimal() and len(page) < 9 else 1
        listing = cls(found, kinds, search, kind, number, "csv" in asked)
        return replace(listing, page=max(min(number, listing.n_pages), 1))

    @property
    def n_pages(self) -> int:
        return -(-len(self.rows) // _ROWS_A_PAGE)

    @property
    def shown(self) -> list[Row]:
        return self.rows[(self.page - 1) * _ROWS_A_PAGE :][:_ROWS_A_PAGE]

    def link(self, **changes: object) -> str:
        return "?" + urlencode({"search": self.search, "only": self.kind} | changes)

    def as_file(self, name: str) -> Response:
        def written(cell: object) -> object:
            return cell.isoformat(timespec="seconds") if isinstance(cell, datetime) else cell

        cells = ([written(cell) or "" for cell in row.values()] for row in self.rows)
        return csv_file(f"{name}.csv", [*map(list, self.rows[:1]), *cells])
