"""A time or an exposure in the analysis's unit, however the site keeps it."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metahunt.errors import InputError
from metahunt.protocol.analysis.outcome import Outcome
from metahunt.protocol.analysis.units import DAYS
from metahunt.support.arrays import Array
from metahunt.support.notices import Doubt
from metahunt.tables.dates import read_dates
from metahunt.tables.spelling import LocalColumn
from metahunt.tables.table import Table

# As R, pandas, Python and databases write a duration: "12 days", "3 days, 4:00:00" or "36:00:00".
_DURATION = re.compile(
    r"(?:(-?\d+(?:\.\d+)?) ?(sec|min|hour|day|week|month|year)(?:ond|ute)?s?,? ?)?"
    r"(?:\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?",
    re.IGNORECASE,
)
# What arithmetic leaves of a round number: in the file, and in a number rounded in another unit.
_ROUNDING, _OF_ANOTHER_UNIT = 2e-7, 1e-5


def with_durations(
    file: Table, name: str, local: LocalColumn, outcome: Outcome, *, may_infer: bool
) -> tuple[Table, Callable[[Array], Array]]:
    """Return the table without the cells that are no plain numbers, and what finishes the rest."""
    column = file.cells[name]
    if local.start:
        names = [file.spelling(own) for own in (local.start, *local.to)]
        start, *ends = read_dates(file, names, local.dates, local.missing, may_infer=may_infer)
        days = np.array(ends)[np.isnan(ends).argmin(axis=0), np.arange(len(start))] - start
        remedy = "Correct the dates, or check which of day and month comes first."
        file.refuse(names[0], days < 0, "later than the date at which follow-up ends", remedy)
    else:
        worded = np.strings.str_len(column.text) > 3
        worded[worded] = ~np.strings.isdigit(np.strings.replace(column.text[worded], ".", ""))
        known = {own: _as_days(own) for own in set(column.text[worded].tolist())}
        days = np.full(len(worded), np.nan)
        days[worded] = [known[own] for own in column.text[worded].tolist()]
    is_stated = ~np.isnan(days)
    has_numbers = column.numbers is not None and not np.isnan(column.numbers[is_stated]).any()
    if is_stated.any() and has_numbers and not (outcome.time_unit or local.start):
        text = (
            f'{file.name}, column "{name}" has a unit of its own, and the analysis names none. Its '
            "numbers were read as they are, so ask the analyst whether the units agree."
        )
        file.note_once(Doubt("unit_unknown", text))
        is_stated[:] = False
    if (local.unit or local.start or is_stated.any()) and not outcome.time_unit:
        raise InputError(
            f'{file.name}, column "{name}" has a unit of its own, and the analysis does not say in '
            "which it counts. Ask its analyst, and give plain numbers in that unit.",
            code="invalid_config",
        )
    if is_stated.any():
        rest = column.taken(np.where(is_stated, -1, np.arange(len(days))))
        file = replace(file, cells=file.cells | {name: rest})
    unit = DAYS[outcome.time_unit or "days"]
    factor = DAYS[local.unit] / unit if local.unit else 1

    def finished(numbers: Array) -> Array:
        found = np.where(is_stated, days / unit, numbers * factor)
        for round_number in (found.round(), *(outcome.times or ())):
            slack = (_ROUNDING if factor == 1 else _OF_ANOTHER_UNIT) * np.abs(round_number)
            found = np.where(
                np.abs(found - round_number) <= np.minimum(slack, 0.01), round_number, found
            )
        return found

    return file, finished


def _as_days(text: str) -> float:
    if not (found := _DURATION.fullmatch(text)):
        return np.nan
    count, unit, *clock = found.groups("0")
    days = float(count) * next((DAYS[own] for own in DAYS if own.startswith(unit.lower())), 0)
    return days + float(np.dot(list(map(float, clock)), [1 / 24, 1 / 1440, 1 / 86_400]))
