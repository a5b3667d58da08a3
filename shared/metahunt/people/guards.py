"""Refusing cells that can be read, but cannot be what the analysis takes them for."""

import re
from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from metahunt.protocol.analysis.feature import source_places
from metahunt.protocol.analysis.outcome import Outcome
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Doubt
from metahunt.tables.table import Table

_LONGEST_FOOTER = 10
_OFTEN = 0.1
_FEWEST_TERMS = 5
_FEWEST_IN_ONE_BAND = 30
_DATE = re.compile(r"\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/. ]+\d{2,4}|\d\d?[^\W\d]{3}\d\d", re.I)
_MONTH_FIRST = re.compile(r"[^\W\d]{3,9}\.? \d\d?,? \d{4}")
_DURATION = (
    "Give the time from each person's start, or name the columns of dates in site.toml, as in "
    'days = { from = "entered", to = "left" }.'
)
_OR_A_CODE = "Correct them, or list a code for no value under `missing` in site.toml."
# Spreadsheets, SAS, Stata and R count a date in days, and any since 1998 exceeds this.
_DAYS_OF_A_DATE = 10_000


def refuse_written_dates(file: Table, column: str) -> None:
    text = file.cells[column].text
    worded = text[np.strings.str_len(text) > 5]
    dates = [c for c in set(worded.tolist()) if _is_date(c)]
    file.refuse(column, np.isin(text, dates), "a date, where a duration belongs", _DURATION)


def check_follow_up(file: Table, names: tuple[str, str], table: Array, outcome: Outcome) -> None:
    """`names` and the columns of `table` are the outcome's, and the time's or the exposure's."""
    (counted, followed), (counts, spans) = names, table.T
    if outcome.kind == "risk_by_time":
        file.refuse(followed, spans < 0, "negative, which no duration is", _OR_A_CODE)
    else:
        remedy = f"{_OR_A_CODE} Leave the cell empty for a person who was never at risk."
        file.refuse(followed, spans <= 0, "not positive, as time at risk must be", remedy)
        if not outcome.is_binary:
            file.refuse(counted, counts < 0, "negative, which no count is", _OR_A_CODE)
    known = spans[~np.isnan(spans)]
    is_packed = (known > 1900_00_00) & (known < 2100_00_00) & (known // 100 % 100 <= 12)
    is_serial = known > max(_DAYS_OF_A_DATE, *outcome.times or [np.inf])
    if len(known) and (is_packed.all() or is_serial.all()):
        fault = "so large as to be a date, where a duration belongs"
        file.refuse(followed, ~np.isnan(spans), fault, _DURATION)


def doubt_empty_columns(file: Table, specs: Mapping[str, Feature], table: Array) -> None:
    for (name, spec), column in zip(specs.items(), table.T, strict=True):
        if not (is_empty := np.isnan(column)).any():
            continue
        count = f"{'all' if is_empty.all() else f'{is_empty.sum():,} of'} {len(column):,} rows"
        if spec.levels and len(np.unique(column[~is_empty])) == 1 and is_empty.mean() > _OFTEN:
            text = (
                f'{file.name}, column "{name}" has one level, and is blank in {count}. If a blank '
                "is a level, like a box that is not ticked, say so in site.toml: levels = "
                f'{{ LEVEL = "" }}.'
            )
            file.note_once(Doubt("blank_may_be_level", text))
        elif is_empty.mean() > 0.5:
            text = (
                f'{file.name}, column "{name}" is empty in {count}. Check that it is the right '
                "column, and that the export filled it."
            )
            file.note_once(Doubt("column_mostly_empty", text))


def doubt_one_band(
    file: Table, names: list[str], cells: Array, traits: Mapping[str, Feature]
) -> None:
    """Numbers in another unit, or codes for bands, all fall beyond the first or the last cut."""
    for place, (name, spec) in zip(source_places(traits), traits.items(), strict=True):
        known = cells[~np.isnan(cells[:, place]), place] if spec.cuts else np.empty(0)
        if spec.cuts and len(known) >= _FEWEST_IN_ONE_BAND:
            ends = {spec.bands[0]: known < spec.cuts[0], spec.bands[-1]: known >= spec.cuts[-1]}
            for band in (band for band, members in ends.items() if members.all()):
                text = (
                    f'{file.name}, column "{names[place]}": every number is {band}, so everyone '
                    f'has one level of "{name}". Check that the column holds the number itself, in '
                    "the analysis's unit."
                )
                file.note_once(Doubt("all_in_one_band", text))


def totals_rows(outcome: Array, traits: Array, ends: tuple[float, float] | None) -> Mask:
    """Mark the last rows that describe nobody, and have the sum or the mean of those above."""
    found = np.zeros(len(outcome), bool)
    described = np.flatnonzero(~np.isnan(traits).all(axis=1))
    first = max(described.max(initial=0) + 1, len(outcome) - _LONGEST_FOOTER)
    footer = [row for row in range(first, len(outcome)) if not np.isnan(outcome[row])]
    for start in footer:  # a mean may stand below a sum, and both below a person without features
        above = outcome[:start][~np.isnan(outcome[:start])]
        for row in footer[footer.index(start) :]:
            value = float(outcome[row])
            # Without traits every row describes nobody, and many a count equals the rounded mean.
            is_summary = _sums_up(value, above, ends if traits.size else None)
            found[row] |= is_summary and (traits.size > 0 or _stands_out(value, above))
    return found


def _is_date(cell: str) -> bool:
    is_grouped = re.fullmatch(r"\d{1,3}([. ]\d{3})+([.,]\d*)?", cell)
    return not is_grouped and bool(_DATE.match(cell) or _MONTH_FIRST.match(cell))


def _sums_up(value: float, above: Array, ends: tuple[float, float] | None) -> bool:
    distinct = np.unique(above)
    if len(above) < 2 or (len(distinct) <= 2 and value in distinct):  # a binary outcome's own value
        return False
    rounding = 0.5 * 10.0 ** -_decimals(value)
    total = float(above.sum().clip(*ends) if ends else above.sum())  # as `outside = "clip"` has it
    return any(
        abs(value - summary) <= slack + 1e-9 * abs(summary)
        for summary, slack in [
            (total, max(rounding, 1e-4 * abs(total))),  # the cells above may be rounded too
            (float(above.mean()), max(min(rounding, above.std() / 4), above.std() / 1000)),
        ]
    )


def _stands_out(value: float, above: Array) -> bool:
    """Say if no person would have this value: it is far beyond theirs, or written more finely."""
    if np.count_nonzero(above) >= _FEWEST_TERMS and abs(value) > 2 * np.abs(above).max():
        return True
    is_finer = _decimals(value) > max(map(_decimals, above[-1000:].tolist()))
    is_mean = len(above) >= 30 and abs(value - above.mean()) < 1e-7 * above.std()
    return is_finer or (is_mean and value not in above)


def _decimals(value: float) -> int:
    return max(-int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)
