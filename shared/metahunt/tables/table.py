"""A table's cells, and their reading as numbers or levels. Types come from the caller."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from metahunt.errors import InputError
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.scalars import LARGEST_NUMBER
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Doubt, Notice, warn
from metahunt.support.text import label_key, quoted
from metahunt.tables.codes import level_key, places_of_levels, recoded
from metahunt.tables.decimals import found_mark
from metahunt.tables.formats.cells import Cells
from metahunt.tables.numbers import as_texts, is_missing, is_number, parse_numbers
from metahunt.tables.spelling import Spelling
from metahunt.tables.suspects import far_codes, labelled_as_no_answer

_CORRECT = "Correct them in the file. Where a value may be missing, an empty cell says so."
_OR_SAY = "Correct them, or say under this column in site.toml what they mean: "
_STILL_INCLUDED = (
    " A missing feature is imputed, and that person stays in. To leave out people who are not "
    "eligible, the analysis needs `include`."
)


class Table(Cells):
    def read(
        self,
        columns: Mapping[str, Feature],
        decimal: str | None = None,
        *,
        complete: bool = False,
        spellings: Mapping[str, Spelling] | None = None,
        remedies: Mapping[str, str] | None = None,
    ) -> dict[str, Array]:
        """Return each column as numbers, or as places in its levels, with NaN for missing.

        `remedies` has, by column, what to advise for an unfit cell, in place of the usual.
        """
        decimal = self.decimal_mark(columns, decimal)
        values = {}
        for name, spec in columns.items():
            local, remedy = (spellings or {}).get(name), (remedies or {}).get(name)
            if spec.levels:
                values[name] = places = self.places(name, spec.levels, decimal, local)
                unknown = np.isinf(places)
                self._settle_invalid(name, unknown, f"none of {quoted(spec.levels)}", local, remedy)
                places[unknown] = np.nan
            else:
                values[name] = self._numbers(name, decimal, spec.range, local, remedy)
        warn(self.notes if spellings is None else ())  # an analyst has no review
        if complete:
            for name, column in values.items():
                self.refuse(name, np.isnan(column), "missing", "Give every row a value.")
        return values

    def decimal_mark(
        self, columns: Mapping[str, Feature], stated: str | None, *, may_infer: bool = True
    ) -> str:
        if stated not in (None, ".", ","):
            raise InputError('The decimal mark must be "." or ",".')
        numeric = [name for name, spec in columns.items() if not spec.levels]
        return stated or found_mark(self, numeric, may_infer=may_infer)

    def of(self, rows: Mask) -> "Table":
        """Return some rows, which keep their lines. Notes on them go to this table's."""
        if rows.all():
            return self
        cells = {name: column.of(rows) for name, column in self.cells.items()}
        own = {name: np.array(lines)[rows].tolist() for name, lines in self.own_lines.items()}
        return replace(self, cells=cells, lines=np.array(self.lines)[rows].tolist(), own_lines=own)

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
            present = [cell for cell in cells if not is_missing(cell)]
            words = [cell for cell in present if not is_number(cell)]
            levels = {label_key(cell): cell for cell in reversed(present)}
            levelled = name in forced or 2 * len(words) > len(present)
            # Unvalidated, since a column that was found may well have a single level.
            found = sorted(levels.values()) if levelled else None
            specs[name] = Feature.model_construct(levels=found)
        return specs

    def refuse(self, name: str, wrong: Mask, fault: str, remedy: str) -> None:
        if wrong.any():
            raise InputError(f"{self.finding(name, wrong, fault)}. {remedy}", code="invalid_cells")

    def _numbers(
        self,
        name: str,
        decimal: str,
        ends: tuple[float, float] | None,
        local: Spelling | None,
        remedy: str | None = None,
    ) -> Array:
        column = self.cells[name]
        written = column.by_text(lambda texts: parse_numbers(texts, decimal))
        values, absent = recoded(name, column, written, decimal, local or Spelling())
        worded = np.isnan(values) & column.has_text
        invalid = ~absent & (worded | (np.abs(values) > LARGEST_NUMBER))
        has_percent = any(cell.endswith("%") for cell in column.of(invalid).text[:100].tolist())
        fault = "not a number" + ", or a percentage with its sign" * has_percent
        self._settle_invalid(name, invalid, fault, local, remedy)
        values[absent | invalid] = np.nan
        values = self._within(name, values, ends, local, remedy) if ends else values
        if name in self.percents and not (ends and ends[0] >= -1 and ends[1] <= 1):
            text = (
                f'{self.name}, column "{name}" shows percentages, and 50% is stored and read as '
                "0.5. If the analysis counts in percent, multiply the cells by 100 and format "
                "them as numbers."
            )
            self.note_once(Doubt("percent_cells", text))
        if local:
            self._doubt_codes(name, values)
        return values

    def _doubt_codes(self, name: str, values: Array) -> None:
        labelled = labelled_as_no_answer(self.cells[name], values)
        suspects = {
            "labelled like a code for no answer": labelled,
            "far from the rest, and like a code such as -99 or 999": far_codes(values) & ~labelled,
        }
        for fault, cells in suspects.items():
            if cells.any():
                text = (
                    f"{self.finding(name, cells, fault)}, and read as numbers. If they mean no "
                    "value, list the codes under `missing` in site.toml."
                )
                self.note_once(Doubt("suspected_missing_code", text))

    def _within(
        self,
        name: str,
        values: Array,
        ends: tuple[float, float],
        local: Spelling | None,
        remedy: str | None,
    ) -> Array:
        outside = (values < ends[0]) | (values > ends[1])
        fault = f"outside the range {ends[0]:g} to {ends[1]:g}"
        if not (local and local.outside != "refuse" and outside.any()):
            usual = f'{_OR_SAY}`missing` for a code, or `outside = "clip"` or "missing".'
            self.refuse(name, outside, fault, remedy or (usual if local else _CORRECT))
            return values
        treated = "moved to its nearer end" if local.outside == "clip" else "taken as missing"
        hint = _STILL_INCLUDED * (local.outside == "missing")
        text = f"{self.finding(name, outside, fault)}, and {treated}.{hint}"
        self.notes.append(Notice("cells_outside_range", text))
        return values.clip(*ends) if local.outside == "clip" else np.where(outside, np.nan, values)

    def places(
        self, name: str, levels: Sequence[str], decimal: str, local: Spelling | None
    ) -> Array:
        """Return each cell's place among the levels: NaN if it is missing, infinity if none."""
        places = places_of_levels(name, levels, local or Spelling())

        def place(text: str, code: str) -> float:
            """A value label goes before its code."""
            for key in (level_key(text, places, decimal), label_key(code)):
                if key in places and (key or not (text or code)):
                    return places[key]
            return np.nan if is_missing(text or code) else np.inf

        def read(cells: list[tuple[str, str]]) -> Array:
            known = {cell: place(*cell) for cell in set(cells)}
            return np.array([known[cell] for cell in cells], np.float64)

        if (column := self.cells[name]).numbers is not None:
            return read(column.pairs())
        return column.by_text(lambda texts: read([(text, "") for text in as_texts(texts).tolist()]))

    def _settle_invalid(
        self,
        name: str,
        invalid: Mask,
        fault: str,
        local: Spelling | None,
        remedy: str | None = None,
    ) -> None:
        if local and local.invalid == "missing" and invalid.any():
            text = f"{self.finding(name, invalid, fault)}, and taken as missing."
            self.notes.append(Notice("cells_taken_as_missing", text))
        else:
            ways = '`levels`, `missing` for a spelling, or `invalid = "missing"` for all.'
            self.refuse(name, invalid, fault, remedy or (_OR_SAY + ways if local else _CORRECT))
