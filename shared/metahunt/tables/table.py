"""A table's cells, and their reading as numbers or levels. Types come from the caller."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from metahunt.arrays import Array, Mask
from metahunt.errors import InputError
from metahunt.protocol.question import LARGEST_NUMBER, Feature
from metahunt.tables.numbers import decimal_marks, is_missing, parse_number
from metahunt.text import counted, label_key, quoted

_CORRECT = "Correct them in the file. Where a value may be missing, an empty cell says so."


@dataclass(frozen=True, repr=False)  # a repr would put cells into tracebacks and logs
class Table:
    """`file_marks` looks through the whole file for decimal marks. Reading may add to `notes`."""

    name: str
    cells: dict[str, list[str]]
    lines: list[int]
    delimiter: str
    file_marks: Callable[[], set[str]]
    notes: list[str] = field(default_factory=list)

    def read(
        self, columns: Mapping[str, Feature], decimal: str | None = None, *, complete: bool = False
    ) -> dict[str, Array]:
        """Return each column as numbers, or as places in its levels, with NaN for missing."""
        if decimal not in (None, ".", ","):
            raise InputError('The decimal mark must be "." or ",".')
        numeric = [name for name, spec in columns.items() if not spec.levels]
        decimal = decimal or self._decimal_mark(numeric)
        values = {
            name: self._levels(name, spec.levels)
            if spec.levels
            else self._numbers(name, decimal, spec.range)
            for name, spec in columns.items()
        }
        if complete:
            for name, column in values.items():
                self._refuse(name, np.isnan(column), "missing", "Give every row a value.")
        return values

    def records(
        self, columns: Mapping[str, Feature], decimal: str | None = None
    ) -> dict[str, list[float] | list[str]]:
        """Return complete columns as numbers, or as their levels' declared spellings."""
        records: dict[str, list[float] | list[str]] = {}
        for name, values in self.read(columns, decimal, complete=True).items():
            levels = columns[name].levels
            records[name] = [levels[int(place)] for place in values] if levels else values.tolist()
        return records

    def spelling(self, column: str) -> str:
        """Return the name of a column as the table has it."""
        for name in self.cells:
            if label_key(name) == label_key(column):
                return name
        raise InputError(
            f'{self.name} has no column "{column}". Check the name.', code="missing_column"
        )

    def infer(self, categorical: Sequence[str]) -> dict[str, Feature]:
        """Where nothing declares the columns, those with mostly words have levels.

        A few words among numbers leave the column numeric, so that reading it names them.
        """
        forced = set(map(self.spelling, categorical))
        specs = {}
        for name, cells in self.cells.items():
            present = [cell.strip() for cell in cells if not is_missing(cell)]
            words = [c for c in present if parse_number(c, ".") is None is parse_number(c, ",")]
            levels = {label_key(cell): cell for cell in reversed(present)}
            levelled = name in forced or 2 * len(words) > len(present)
            # Unvalidated, since a column that was found may well have a single level.
            specs[name] = Feature.model_construct(
                levels=sorted(levels.values()) if levelled else None
            )
        return specs

    def _numbers(self, name: str, decimal: str, ends: tuple[float, float] | None) -> Array:
        def number(cell: str) -> float | None:
            value = parse_number(cell, decimal)
            return value if value is not None and abs(value) <= LARGEST_NUMBER else None

        values = self._convert(name, number, "not a number")
        if ends:
            outside = (values < ends[0]) | (values > ends[1])
            self._refuse(name, outside, f"outside the range {ends[0]:g} to {ends[1]:g}")
        return values

    def _levels(self, name: str, levels: Sequence[str]) -> Array:
        places = {label_key(level): float(place) for place, level in enumerate(levels)}

        def place(cell: str) -> float | None:
            key = label_key(cell)
            if key not in places and key.rstrip("0").endswith(",") and not key.endswith(",000"):
                key = key.rstrip("0")[:-1]  # the code 1 as a spreadsheet shows it: 1,0
            return places.get(key)

        return self._convert(name, place, f"none of {quoted(levels)}")

    def _convert(self, name: str, convert: Callable[[str], float | None], fault: str) -> Array:
        # Infinity marks a bad cell until it is refused; no conversion returns it.
        known = {}
        for cell in set(self.cells[name]):
            value = convert(cell)
            known[cell] = value if value is not None else np.nan if is_missing(cell) else np.inf
        values = np.array([known[cell] for cell in self.cells[name]])
        self._refuse(name, np.isinf(values), fault)
        return values

    def _decimal_mark(self, numeric: Sequence[str]) -> str:
        distinct = {cell for name in numeric for cell in self.cells[name]}
        marks = decimal_marks(distinct)
        if len(marks) == 1:
            return marks.pop()
        if marks:
            fault = "written with a decimal comma, while others have a point"
            doubtful = {cell for cell in distinct if decimal_marks([cell]) == {","}}
            remedy = "Use one decimal mark throughout the file."
        else:
            doubtful = {c for c in distinct if parse_number(c, ".") != parse_number(c, ",")}
            if not doubtful:
                return "."
            marks = self.file_marks()
            # Where commas part the cells, a point is a decimal point unless something says not.
            if self.delimiter == "," and not any("," in cell for cell in doubtful):
                if "," not in marks:
                    return "."
            elif len(marks) == 1:
                self.notes.append(
                    f"Read {quoted(marks)} as the decimal mark, as another column of the file "
                    "has it. If it sets off thousands, give --decimal."
                )
                return marks.pop()
            fault = "ambiguous, since a mark before three digits may set off decimals or thousands"
            remedy = 'State the decimal mark: --decimal "." or ",", or `decimal` in the TOML file.'
        name = next(name for name in numeric if doubtful.intersection(self.cells[name]))
        raise self._error(name, np.array([c in doubtful for c in self.cells[name]]), fault, remedy)

    def _refuse(self, name: str, wrong: Mask, fault: str, remedy: str = _CORRECT) -> None:
        if wrong.any():
            raise self._error(name, wrong, fault, remedy)

    def _error(self, name: str, wrong: Mask, fault: str, remedy: str) -> InputError:
        lines = [self.lines[row] for row in np.flatnonzero(wrong)]
        return InputError(
            f'{self.name}, column "{name}": {counted(len(lines), "cell is", "cells are")} {fault} '
            f"({listed_lines(lines)}). {remedy}",
            code="invalid_cells",
        )


def listed_lines(lines: Sequence[int]) -> str:
    shown = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    return f"line {shown}" if len(lines) == 1 else f"lines {shown}"
