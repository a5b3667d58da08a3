"""How large a table may be. Each limit is checked before the work that it guards."""

from metahunt.errors import TooLargeError

MOST_BYTES = 2**30
MOST_COLUMNS = 10_000
# A table of functions has one column a grid point, and perhaps one for names.
MOST_COLUMNS_OF_FUNCTIONS = 100_001
MOST_CELLS = 50_000_000


def check_bytes(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(
            f"{name} holds {size / 2**30:.2f} GiB, and the limit is {MOST_BYTES / 2**30:g} GiB. "
            "Export only the columns that are needed."
        )


def check_columns(name: str, count: int, most: int) -> None:
    if count > most:
        raise TooLargeError(
            f"{name} has more than {most:,} columns. Export only the columns that are needed."
        )


def check_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise TooLargeError(
            f"{name} has more than {MOST_CELLS // columns:,} rows, the limit for {columns:,} "
            "columns in use. Export a random sample of the rows."
        )
