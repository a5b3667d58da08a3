"""Programs written against 0.1 import `open_table` from here."""

from metahunt.tables.reader import open_table

__all__ = ["open_table"]
