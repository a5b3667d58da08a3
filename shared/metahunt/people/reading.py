"""A site's people, read from its file or database as the manifest and site.toml describe them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from metahunt.errors import InputError
from metahunt.people import guards, outcome_doubts, visits
from metahunt.people.eligibility import criteria_by_place, judge_eligibility
from metahunt.people.follow_up import with_durations
from metahunt.people.identities import codes_of, noticed_ids, numbered, stated_ids
from metahunt.people.opening import local_columns, open_people
from metahunt.people.rows import Rows
from metahunt.people.source import RowSource
from metahunt.protocol.analysis.feature import source_columns
from metahunt.protocol.analysis.question import Feature, Question
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Doubt, Notice
from metahunt.support.text import counted, label_key, quoted
from metahunt.tables.numbers import as_texts
from metahunt.tables.spelling import LocalColumn
from metahunt.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_ANOTHER_ARM = (
    "Correct them, or say under this column in site.toml what they mean: `levels`, or `missing` "
    "for a spelling. If they are another arm, the analysis must list it, or leave it out with "
    "`include`."
)


def read_features(
    question: Question, source: RowSource, frame: "pd.DataFrame | None" = None
) -> tuple[Array, list[str] | None, list[Notice]]:
    """Return the features' `source_columns` for every row, in its order, any ids, and notes.

    A number may lie outside its range, unless the source says what becomes of it.
    """
    specs, spellings = local_columns(question, source, keep_outside=False)
    names = list(specs)[2 if question.treatment else 1 :][: len(source_columns(question.features))]
    specs = {name: specs[name] for name in names}
    for name in (name for name in names if spellings[name].outside == "refuse"):
        specs[name] = specs[name].model_copy(update={"range": None})
    if frame is not None and not (len(frame) and specs):
        return np.empty((len(frame), len(specs))), None, []
    file = open_people(source, specs, spellings, frame)
    columns = file.read(specs, source.decimal, spellings=spellings).values()
    table = np.column_stack([np.empty((len(file.lines), 0)), *columns])
    ids = codes_of(file, source.id) if source.id else None
    return table, ids, file.notes + _imputation_notes(specs, np.isnan(table))


def read_rows(
    question: Question,
    source: RowSource,
    frame: "pd.DataFrame | Table | None" = None,
    *,
    keep_outside: bool = False,
    may_infer: bool = True,
) -> Rows:
    """Return the usable rows in an order of their own, so that the file's order changes nothing.

    `keep_outside` lets a feature lie outside its range, unless the source says what becomes of it.
    Differential privacy needs `may_infer` off, so that no cell decides how another is read.
    """
    specs, spellings = local_columns(question, source, keep_outside=keep_outside)
    file, names = open_people(source, specs, spellings, frame), list(specs)
    # Where the question has a time or an exposure, it is the last of its columns.
    followed = [len(question.columns) - 1] if question.outcome.follow_up else []
    if file.is_code_page_guessed and not may_infer:
        raise InputError(
            f"{file.name} is in a legacy code page, which its cells would have to give away. "
            "Differential privacy forbids that, so save it as UTF-8.",
            code="unreadable_table",
        )
    decimal = file.decimal_mark(specs, source.decimal, may_infer=may_infer)
    criteria = {names[place]: own for place, own in criteria_by_place(question).items()}
    ineligible, unknown = judge_eligibility(file, criteria, specs, spellings, decimal)
    file = file.of(~ineligible & ~unknown)
    for place in followed:
        given = file, names[place], spellings[names[place]], question.outcome
        file, finished = with_durations(*given, may_infer=may_infer)
        guards.refuse_written_dates(file, names[place])
    table = np.column_stack(_columns(file, question, specs, spellings, decimal))
    for place in followed:
        table[:, place] = finished(table[:, place])
    table += 0.0  # turns -0.0 into 0.0
    missing = np.isnan(table)
    table[missing] = np.nan  # one bit pattern for all, since rows are hashed

    for place in followed:
        pair = names[0], names[place]
        guards.check_follow_up(file, pair, table[:, [0, place]], question.outcome)

    # A value outside its range may have been taken as missing only now.
    doubtful = np.asarray(missing[:, list(criteria_by_place(question))].any(axis=1))
    notes = _eligibility_notes(question, ineligible, unknown.sum() + doubtful.sum())
    first_trait = 2 if question.treatment else 1
    lacks_needed = missing[:, [*range(first_trait), *followed]]
    usable = _usable(question, lacks_needed, missing, doubtful, notes)
    unusable = int(np.sum(lacks_needed.any(axis=1) & ~doubtful))
    incomplete = int(np.sum(~usable & ~doubtful)) - unusable
    left_out = ineligible.sum(), unknown.sum() + doubtful.sum(), unusable, incomplete
    traits = table[:, first_trait:][:, : len(source_columns(question.traits))]
    is_total = usable & guards.totals_rows(table[:, 0], traits, question.outcome.range)
    fault = "the sum or the mean of those above, in a last row without any feature"
    remedy = "Delete the row of totals. If it is a person's, move it further up."
    file.refuse(names[0], is_total, fault, remedy)
    notes += _imputation_notes(specs, missing[usable])

    keys = stated_ids(file, source.id, usable) if source.id else noticed_ids(file)
    if not source.where:
        visits.check_visits(file, keys, missing, usable, traits.shape[1])
    guards.doubt_empty_columns(file, specs, table)
    outcome_doubts.doubt_outcome(file, question, names, table, usable, spellings[names[0]])
    guards.doubt_one_band(file, names[first_trait:], traits, question.traits)
    notes = sorted(file.notes, key=lambda note: not isinstance(note, Doubt)) + notes

    table = table[usable]
    person, ids = numbered(keys, usable) if keys is not None else (np.arange(len(table)), None)
    order = _sorted_rows(table, person)
    person = person if ids is None else person[order]
    written = {
        place: _written(file, name, np.flatnonzero(usable)[order])
        for place, (name, spec) in enumerate(specs.items())
        if spec.levels or spellings[name].levels
    }
    return Rows(
        table[order], specs, question, person, ids, notes, written, tuple(map(int, left_out))
    )


def _columns(
    file: Table,
    question: Question,
    specs: dict[str, Feature],
    spellings: dict[str, LocalColumn],
    decimal: str,
) -> list[Array]:
    spellings = dict(spellings)
    for name in (list(specs)[place] for place in criteria_by_place(question)):
        # The site's spellings of other levels have done their work.
        if levels := specs[name].levels:
            known, local = set(map(label_key, levels)), spellings[name]
            own = {key: words for key, words in local.levels.items() if label_key(key) in known}
            spellings[name] = local.model_copy(update={"levels": own})
    remedies = dict.fromkeys(list(specs)[1:2] if question.treatment else (), _ANOTHER_ARM)
    remedies |= outcome_doubts.remedies(question, list(specs))
    return list(file.read(specs, decimal, spellings=spellings, remedies=remedies).values())


def _imputation_notes(names: Iterable[str], missing: Mask) -> list[Notice]:
    counts = zip(names, missing.sum(axis=0), strict=True)
    texts = (f'Imputed "{name}" in {counted(count, "row")}.' for name, count in counts if count)
    return [Notice("imputed", text) for text in texts]


def _eligibility_notes(question: Question, ineligible: Mask, unknown: int) -> list[Notice]:
    notes = []
    if count := int(ineligible.sum()):
        why = f"outside the criteria on {quoted(question.include)}"
        notes.append(Notice("rows_ineligible", f"Left out {counted(count, 'row')} {why}."))
    if count := int(unknown):
        why = "whose eligibility is unknown, since a criterion's value is missing"
        notes.append(Notice("eligibility_unknown", f"Left out {counted(count, 'row')} {why}."))
    return notes


def _usable(
    question: Question, lacks_needed: Mask, missing: Mask, doubtful: Mask, notes: list[Notice]
) -> Mask:
    usable = np.asarray(~lacks_needed.any(axis=1) & ~doubtful)
    if left_out := int(np.sum(~usable & ~doubtful)):
        outcome = question.outcome
        needed = {
            "a treatment": question.treatment,
            "a time": outcome.time,
            "an exposure": outcome.exposure,
        }
        lacking = " or ".join(["an outcome", *(word for word, used in needed.items() if used)])
        text = f"Left out {counted(left_out, 'row')} without {lacking}."
        notes.append(Notice("rows_unusable", text))
    if question.complete_cases and (incomplete := usable & missing.any(axis=1)).any():
        rows = counted(int(incomplete.sum()), "row")
        text = f"Left out {rows} without some feature: the analysis takes complete cases."
        notes.append(Notice("rows_incomplete", text))
        usable &= ~incomplete
    return usable


def _sorted_rows(table: Array, person: Indices) -> Indices:
    """Give the order of `np.lexsort([person, *table.T])` by one sort, on each row's bytes."""
    keys = np.empty((len(table), table.shape[1] + 1), ">u8")
    for key, column in zip(keys.T, table.view(np.int64).T[::-1], strict=False):
        key[:] = np.where(column < 0, ~column, column | np.int64(-(2**63)))  # ordered as the floats
    keys[:, -1] = person
    return np.argsort(keys.view(f"S{8 * keys.shape[1]}").ravel(), kind="stable")


def _written(file: Table, column: str, rows: Indices) -> tuple[list[str], Indices]:
    cells, places = file.cells[column], dict[str, int]()
    texts = as_texts(cells.spellings).tolist() if cells.numbers is None else codes_of(file, column)
    spelled = np.array([places.setdefault(text, len(places)) for text in texts], np.intp)
    return list(places), spelled[rows if cells.places is None else cells.places[rows]]
