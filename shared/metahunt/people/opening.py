"""Opening a site's table: its names for the analysis's columns, and the rows it chooses."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from metahunt.errors import InputError
from metahunt.people.eligibility import columns_with_criteria
from metahunt.people.identities import USUAL_HEADING
from metahunt.people.source import RowSource
from metahunt.people.visits import chosen_rows
from metahunt.protocol.analysis.question import Feature, Question
from metahunt.support.text import label_key, quoted
from metahunt.tables.formats.cells import Column
from metahunt.tables.formats.sql import SqlQuery
from metahunt.tables.numbers import parse_number
from metahunt.tables.reader import Source, open_table
from metahunt.tables.spelling import LocalColumn
from metahunt.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_BY_COLUMN = " A feature that has a `column` is described under that column's name."


def local_columns(
    question: Question, source: RowSource, *, keep_outside: bool
) -> tuple[dict[str, Feature], dict[str, LocalColumn]]:
    """Return what each column holds and how it is spelled, under the site's own name for it."""
    declared = columns_with_criteria(question)
    known = set(map(label_key, declared | question.in_totals.columns))
    if unknown := [name for name in source.columns if label_key(name) not in known]:
        hint = _BY_COLUMN * any(spec.column for spec in question.traits.values())
        raise InputError(
            f"site.toml describes the column {quoted(unknown)}, and the analysis has only "
            f"{quoted(declared)}. Use the analysis's name there, and give yours as `name`.{hint}",
            code="invalid_config",
        )
    described = {name: settings_of(name, spec, source) for name, spec in declared.items()}
    timed = {label_key(key) for key, local in source.columns.items() if local.unit or local.start}
    for name in described.keys() - {question.outcome.follow_up}:
        if label_key(name) in timed:
            raise InputError(
                f'site.toml gives "{name}" a unit or dates, which only a time or an exposure '
                "takes. Give its values as the analysis asks for them.",
                code="invalid_config",
            )
        described[name] = described[name].model_copy(update={"unit": None, "start": None, "to": []})
    headers = [label_key(own.name or "") for own in described.values()]
    headers += [label_key(source.id)] if source.id else []
    # A model says who lies far outside its grid, but bands would hide such a number from it.
    numbers = {label_key(s.column or n) for n, s in question.features.items() if not s.levels}
    specs, spellings = {}, {}
    for (name, spec), local in zip(declared.items(), described.values(), strict=True):
        own = local.name or name
        if headers.count(label_key(own)) > 1:
            alike = [c for c in described.values() if label_key(c.name or "") == label_key(own)]
            if len(alike) < 2 or [other.where for other in alike].count(local.where) > 1:
                raise InputError(
                    f'The column "{own}" is to serve twice. Give the id, the outcome, the '
                    "treatment and each feature a column of its own, or a `where` of its own.",
                    code="invalid_config",
                )
            own = f"{own}, for {name}" if local.where else own
        is_open = keep_outside and label_key(name) in numbers and local.outside == "refuse"
        specs[own] = spec.model_copy(update={"range": None}) if is_open else spec
        spellings[own] = local
    return specs, spellings


def headers_and_words(
    source: RowSource, specs: dict[str, Feature], spellings: dict[str, LocalColumn]
) -> tuple[dict[str, Feature | None], dict[str, list[str]]]:
    """Return the columns to open, and the site's own words in each, by its header's `label_key`.

    The id, and a column that only a `where` names, are free text.
    """
    wanted: dict[str, Feature | None] = {
        spellings[name].name or name: spec
        for name, spec in specs.items()
        if not spellings[name].start
    }
    dated = [own for name in specs for own in (spellings[name].start, *spellings[name].to)]
    wheres = [source.where, *(spellings[name].where for name in specs)]
    for name in [*filter(None, [source.id, *dated]), *(name for where in wheres for name in where)]:
        wanted |= {} if label_key(name) in map(label_key, wanted) else {name: None}
    said = [(name, own) for where in wheres for name, own in where.items()]
    for name, local in spellings.items():
        said += [(local.name or name, own) for own in (local.missing, *local.levels.values())]
    words: dict[str, list[str]] = {}
    for name, own in said:
        words.setdefault(label_key(name), []).extend(filter(None, own))
    return wanted, words


def open_people(
    source: RowSource,
    specs: dict[str, Feature],
    spellings: dict[str, LocalColumn],
    frame: "pd.DataFrame | Table | None",
) -> Table:
    """A `frame` stands in for the source's file. A `Table` is one that is open already."""
    columns = {name: (spellings[name].name or name, spellings[name]) for name in specs}

    def chosen(file: Table) -> Table:
        """A column that is made from dates is empty until it is read."""
        empty = Column.of_values([None]).taken(np.full(len(file.lines), -1))
        made = {header: empty for header, local in columns.values() if local.start}
        return chosen_rows(replace(file, cells=file.cells | made), source, columns)

    if isinstance(frame, Table):
        return chosen(frame)
    wanted, words = headers_and_words(source, specs, spellings)
    try:
        file = open_table(
            _place(source) if frame is None else frame,
            wanted,
            words=[word for own in words.values() for word in own],
            sheet=source.sheet,
            worth_noticing=None if source.id else USUAL_HEADING,
        )
    except InputError as error:
        if error.code != "missing_column":
            raise
        remedy = "Or give your own names under `columns` in site.toml."
        raise InputError(f"{error} {remedy}", code=error.code) from None
    return chosen(file)


def settings_of(name: str, spec: Feature, source: RowSource) -> LocalColumn:
    """The analysis's own settings win, one by one, over those for all analyses."""
    usual, own = (
        next(
            (local for key, local in given.items() if label_key(key) == label_key(name)),
            LocalColumn(),
        )
        for given in (source.usual_columns, source.columns)
    )
    known = set(map(label_key, spec.levels or ()))
    levels = {
        level: words
        for level, words in usual.levels.items()
        if (label_key(level) in known if known else parse_number(level, ".") is not None)
    }
    stated = {key: getattr(own, key) for key in own.model_fields_set}
    if own.name or own.unit or own.start:  # one way of keeping a time replaces the other
        other = ("name", "unit") if own.start else ("start", "to")
        stated = {key: getattr(own, key) for key in other} | stated
    local = usual.model_copy(update={"levels": levels} | stated)
    missing = [*local.missing, *source.missing]
    return local.model_copy(update={"name": local.name or name, "missing": missing})


def _place(source: RowSource) -> Source:
    if source.data:
        return source.data
    if not (database := source.database or os.environ.get("METAHUNT_SITE_DATABASE")):
        raise InputError(
            "A query needs its database's URL. Give `database`, or METAHUNT_SITE_DATABASE.",
            code="invalid_config",
            mended_by_database=1,
        )
    return SqlQuery(database, source.query or "")
