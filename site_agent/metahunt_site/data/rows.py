"""A site's people, read from its file or database as the manifest and site.toml describe them."""

import os
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.errors import InputError
from metahunt.protocol.question import Feature, Question
from metahunt.tables.formats.sql import SqlQuery
from metahunt.tables.numbers import is_missing
from metahunt.tables.reader import Source, open_table
from metahunt.tables.table import Table
from metahunt.text import counted, label_key, quoted
from metahunt_site.config import LocalColumn, Recipe

_LONGEST_FOOTER = 10


@dataclass(frozen=True, repr=False)  # a repr would put rows into tracebacks and logs
class Rows:
    """`table` holds the outcome, any treatment, and the features, as `columns` describes them.

    Levels stand as their places, and NaN is missing. `columns` has the site's own names.
    `person` numbers each row's person from 0, and `ids` lists their ids if a column has them.
    `written` holds, by a coded column's place, the file's own spellings and each row's among them.
    """

    table: Array
    columns: dict[str, Feature]
    has_treatment: bool
    person: Indices
    ids: list[str] | None
    notes: list[str]
    written: dict[int, tuple[list[str], Indices]] = field(default_factory=dict)

    @property
    def outcome(self) -> Array:
        return np.ascontiguousarray(self.table[:, 0])

    @property
    def treated(self) -> Array:
        """Ones and zeros, and all zeros without a treatment."""
        return self.table[:, 1].copy() if self.has_treatment else np.zeros(len(self.table))

    @property
    def arms(self) -> list[Mask]:
        """Without a treatment, everyone is in one arm."""
        return [self.treated == arm for arm in range(1 + self.has_treatment)]

    @property
    def features(self) -> Array:
        return self.table[:, 1 + self.has_treatment :]

    @property
    def n_people(self) -> int:
        return len(self.table if self.ids is None else self.ids)

    def people_in(self, members: Mask) -> int:
        return int(np.count_nonzero(np.bincount(self.person[members])))

    def of(self, members: Mask) -> "Rows":
        """Return some of the rows, with their people numbered anew."""
        kept, person = np.unique(self.person[members], return_inverse=True)
        ids = None if self.ids is None else [self.ids[place] for place in kept]
        written = {n: (words, own[members]) for n, (words, own) in self.written.items()}
        return replace(self, table=self.table[members], person=person, ids=ids, written=written)

    def rows_for(self, people: int) -> int:
        """Return how many rows are sure to come from that many different people."""
        return int(np.sort(np.bincount(self.person))[::-1][: people - 1].sum()) + 1


def read_rows(question: Question, recipe: Recipe) -> Rows:
    """Return the usable rows in an order of their own, so that the file's order changes nothing."""
    specs, spellings = _local_columns(question, recipe)
    file = _open(recipe, specs, spellings)
    table = np.column_stack(list(file.read(specs, recipe.decimal, spellings=spellings).values()))
    table += 0.0  # turns -0.0 into 0.0
    missing = np.isnan(table)
    table[missing] = np.nan  # one bit pattern for all, since rows are hashed

    notes, first_feature = file.notes, 2 if question.treatment else 1
    usable = np.asarray(~missing[:, :first_feature].any(axis=1))
    if left_out := int(np.sum(~usable)):
        lacking = "an outcome or a treatment" if question.treatment else "an outcome"
        notes.append(f"Left out {counted(left_out, 'row')} without {lacking}.")
    if question.complete_cases and (incomplete := usable & missing.any(axis=1)).any():
        rows = counted(int(incomplete.sum()), "row")
        notes.append(f"Left out {rows} without some feature: the analysis takes complete cases.")
        usable &= ~incomplete
    outcome = next(iter(specs))
    file.refuse(
        outcome,
        usable & _totals_rows(table[:, 0], table[:, first_feature:], specs[outcome].range),
        "the sum or the mean of those above, in a last row without any feature",
        "Delete the row of totals. If it is a person's, move it further up.",
    )
    for name, count in zip(specs, missing[usable].sum(axis=0), strict=True):
        if count:
            notes.append(f'Imputed "{name}" in {counted(count, "row")}.')

    table = table[usable]
    person, ids = _people(file, recipe.id, usable) if recipe.id else (np.arange(len(table)), None)
    order = np.lexsort([person, *table.T])
    person = person[order] if recipe.id else person
    written = {
        place: _written(file, name, np.flatnonzero(usable)[order])
        for place, (name, spec) in enumerate(specs.items())
        if spec.levels or spellings[name].levels
    }
    return Rows(table[order], specs, question.treatment is not None, person, ids, notes, written)


def _written(file: Table, column: str, rows: Indices) -> tuple[list[str], Indices]:
    places: dict[str, int] = {}
    cells = (code or text for text, code in file.cells[column].pairs())
    spelled = np.array([places.setdefault(cell, len(places)) for cell in cells], np.intp)
    return list(places), spelled[rows]


def _open(recipe: Recipe, specs: dict[str, Feature], spellings: dict[str, LocalColumn]) -> Table:
    words = [word for local in spellings.values() for word in local.missing]
    words += [word for local in spellings.values() for own in local.levels.values() for word in own]
    wanted = specs | ({recipe.id: Feature()} if recipe.id else {})
    try:
        return open_table(_source(recipe), wanted, words=words, sheet=recipe.sheet)
    except InputError as error:
        if error.code != "missing_column":
            raise
        remedy = "Or give your own names under `columns` in site.toml."
        raise InputError(f"{error} {remedy}", code=error.code) from None


def _source(recipe: Recipe) -> Source:
    if recipe.data:
        return recipe.data
    if not (database := recipe.database or os.environ.get("METAHUNT_SITE_DATABASE")):
        raise InputError(
            "A query needs its database's URL. Give --database, `database` in site.toml, or "
            "METAHUNT_SITE_DATABASE.",
            code="invalid_config",
        )
    return SqlQuery(database, recipe.query or "")


def _local_columns(
    question: Question, recipe: Recipe
) -> tuple[dict[str, Feature], dict[str, LocalColumn]]:
    """Return what each column holds and how it is spelled, under the site's own name for it."""
    outcome, treatment = question.outcome, question.treatment
    declared = {outcome.column: Feature(range=outcome.range, levels=outcome.levels)}
    if treatment:
        declared[treatment.column] = Feature(levels=[treatment.control, treatment.treated])
    declared |= question.features
    known = set(map(label_key, declared))
    if unknown := [name for name in recipe.columns if label_key(name) not in known]:
        raise InputError(
            f"site.toml describes the column {quoted(unknown)}, and the analysis has only "
            f"{quoted(declared)}. Use the analysis's name there, and give yours as `name`.",
            code="invalid_config",
        )
    given = {label_key(name): local for name, local in recipe.columns.items()}
    described = [given.get(label_key(name), LocalColumn()) for name in declared]
    names = [local.name or name for name, local in zip(declared, described, strict=True)]
    keys = [label_key(name) for name in [*names, recipe.id] if name]
    if twice := [name for name in names if keys.count(label_key(name)) > 1]:
        raise InputError(
            f'The column "{twice[0]}" is to serve twice. Give the id, the outcome, the treatment '
            "and each feature a column of its own.",
            code="invalid_config",
        )
    spellings = {
        name: local.model_copy(update={"missing": [*local.missing, *recipe.missing]})
        for name, local in zip(names, described, strict=True)
    }
    return dict(zip(names, declared.values(), strict=True)), spellings


def _people(file: Table, column: str, usable: Mask) -> tuple[Indices, list[str]]:
    # A value label may be shared, so the code goes first.
    cells = [code or text for text, code in file.cells[column].pairs()]
    lacking = usable & np.array(list(map(is_missing, cells)))
    file.refuse(column, lacking, "missing", "People are counted by it, so give every row an id.")
    kept = [label_key(cell) for cell, is_usable in zip(cells, usable, strict=True) if is_usable]
    numbers = {key: number for number, key in enumerate(sorted(set(kept)))}
    return np.array([numbers[key] for key in kept], np.intp), list(numbers)


def _totals_rows(outcome: Array, features: Array, ends: tuple[float, float] | None) -> Mask:
    """Mark the last rows that have no feature, and the sum or the mean of the outcomes above."""
    found = np.zeros(len(outcome), bool)
    described = np.flatnonzero(~np.isnan(features).all(axis=1))
    first = max(described.max(initial=0) + 1, len(outcome) - _LONGEST_FOOTER)
    footer = [row for row in range(first, len(outcome)) if not np.isnan(outcome[row])]
    for start in footer:  # a mean may stand below a sum, and both below a person without features
        above = outcome[:start][~np.isnan(outcome[:start])]
        for row in footer:
            found[row] |= row >= start and _sums_up(float(outcome[row]), above, ends)
    return found


def _sums_up(value: float, above: Array, ends: tuple[float, float] | None) -> bool:
    distinct = np.unique(above)
    if len(above) < 2 or (len(distinct) <= 2 and value in distinct):  # a binary outcome's own value
        return False
    decimals = -int(Decimal(repr(value)).normalize().as_tuple().exponent)
    rounding = 0.5 * 10.0 ** -max(decimals, 0)
    total = float(above.sum().clip(*ends) if ends else above.sum())  # as `outside = "clip"` has it
    return any(
        abs(value - summary) <= slack + 1e-9 * abs(summary)
        for summary, slack in [
            (total, max(rounding, 1e-4 * abs(total))),  # the cells above may be rounded too
            (float(above.mean()), max(min(rounding, above.std() / 4), above.std() / 1000)),
        ]
    )
