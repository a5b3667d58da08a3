"""One table of everybody, checked as a whole and then written as a file a site."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.people.identities import USUAL_HEADING, id_keys
from metahunt.people.opening import headers_and_words, local_columns
from metahunt.people.reading import read_rows
from metahunt.people.visits import meeting
from metahunt.protocol.analysis.question import Feature, Question
from metahunt.protocol.api import FEWEST_TO_SUMMARISE
from metahunt.support.arrays import Mask
from metahunt.support.files import write_atomically
from metahunt.support.notices import Notice
from metahunt.support.text import counted, label_key, quoted
from metahunt.tables.formats.cells import Column
from metahunt.tables.formats.header import loose_key
from metahunt.tables.reader import open_table
from metahunt.tables.table import Table
from metahunt_rehearsal.federation.agents import Member, secret_of
from metahunt_rehearsal.federation.site_labels import (
    Group,
    doubts_about,
    groups_in,
    names_for,
    some_sites,
    without_a_site,
)
from metahunt_rehearsal.federation.stated_covariates import (
    Stated,
    all_cells,
    stated_apart,
    stated_in,
)
from metahunt_site.config import Recipe

_FILE = "rows.csv"


@dataclass(frozen=True, repr=False)
class Split:
    """`cells` holds the columns that agents read, as text. `recipe` reads the sites' files.

    `noticed` columns are headed like ids, though nobody named them.
    """

    groups: list[Group]
    stated: list[Stated]
    cells: dict[str, np.ndarray]
    noticed: Sequence[str]
    recipe: Recipe
    notes: list[Notice]

    def cells_of(self, group: Group) -> dict[str, np.ndarray]:
        return {name: column[group.rows] for name, column in self.cells.items()}

    def table_of(self, group: Group) -> Table:
        """Return what the site's agent finds in its file, so that nobody else need read that."""
        cells = {name: Column.of_text(own) for name, own in self.cells_of(group).items()}
        return Table(_FILE, cells, range(2, len(group.rows) + 2), "line", noticed=self.noticed)

    def write(self, folder: Path) -> list[Member]:
        members = []
        names = names_for(group.label for group in self.groups)
        for name, group, stated in zip(names, self.groups, self.stated, strict=True):
            text, rows = io.StringIO(), zip(*self.cells_of(group).values(), strict=True)
            csv.writer(text, lineterminator="\n").writerows([list(self.cells), *rows])
            write_atomically(file := folder / name / _FILE, content := text.getvalue().encode())
            members.append(Member(name, file, folder / name / "home", stated, secret_of(content)))
        return members


def split_table(
    question: Question,
    source: Path | pd.DataFrame,
    recipe: Recipe,
    site_column: str,
    covariates: Path | pd.DataFrame | None = None,
) -> Split:
    """Faulty cells are reported here, by the lines of the whole table."""
    asked = {name: spec for name, spec in question.covariates.items() if not spec.computed}
    specs, spellings = local_columns(question, recipe, keep_outside=False)
    columns, words = headers_and_words(recipe, specs, spellings)
    typed = {name: spec for name, spec in columns.items() if spec}
    table, site_column = _opened(source, recipe, columns, words, site_column, list(asked))
    wheres = [{}, *(local.where for local in spellings.values() if local.where)]
    choices = [meeting(table, recipe, own) for own in wheres]
    groups, unchosen = _with_chosen_rows(groups_in(table, site_column), choices)
    unchosen += without_a_site(table, site_column)
    fewest = FEWEST_TO_SUMMARISE
    if question.totals and not question.has_releases:
        fewest = question.totals.min_sites
    if len(groups) < fewest:
        raise InputError(
            f'{table.name}, column "{site_column}" names {counted(len(groups), "site")}, and a fit '
            f"needs {fewest}. Name a column that tells more sites apart.",
            code="too_few_sites",
        )
    listed: list[Stated] = [{} for _ in groups]
    if covariates is not None:
        listed = stated_apart(covariates, site_column, groups, asked)
    asked = {name: spec for name, spec in asked.items() if name not in listed[0]}
    if absent := [name for name in asked if name not in table.cells]:
        raise InputError(
            f"{table.name} has no column for the covariate {quoted(absent)}. Add it, or give a "
            "table with one row a site as `covariates=`.",
            code="missing_column",
        )
    whole = _as_one_site(replace(table, notes=list(table.notes)), recipe.id, groups)
    decimal = table.decimal_mark(typed, recipe.decimal)
    table.notes.clear()  # the reading of `whole`, below, gives them
    own = stated_in(table, groups, asked, recipe.decimal)
    dtypes = () if isinstance(source, Path) else source.dtypes.items()
    floats = {loose_key(str(name)) for name, dtype in dtypes if dtype.kind == "f"}
    cells = {}
    for name, column in table.cells.items():
        if name in columns or name == site_column or name in table.noticed:
            known, is_float = words.get(label_key(name), []), loose_key(name) in floats
            cells[name] = _as_text(column, typed.get(name), known, decimal, is_float)
    return Split(
        groups,
        [first | second for first, second in zip(listed, own, strict=True)],
        cells,
        table.noticed,
        recipe.model_copy(update={"data": None, "sheet": None, "decimal": decimal}),
        doubts_about(table, groups) + unchosen + _notes_on(question, recipe, whole),
    )


def _notes_on(question: Question, recipe: Recipe, table: Table) -> list[Notice]:
    """Totals impute nothing, since they count a blank as such."""
    notes = read_rows(question, recipe, table).notes
    return [own for own in notes if not (question.totals and own.code == "imputed")]


def _with_chosen_rows(groups: list[Group], choices: list[Mask]) -> tuple[list[Group], list[Notice]]:
    """Return the sites that have a row among those of each `where`, and a note on any others."""
    lacking = [own.label for own in groups if not all(rows[own.rows].any() for rows in choices)]
    text = f"Left out {some_sites(lacking)}, where no row meets the `where`."
    note = Notice("sites_without_rows", text)
    return [group for group in groups if group.label not in lacking], [note] * bool(lacking)


def _opened(
    source: Path | pd.DataFrame,
    recipe: Recipe,
    columns: dict[str, Feature | None],
    words: dict[str, list[str]],
    site_column: str,
    stated: list[str],
) -> tuple[Table, str]:
    """Return the table, and its name for the column of sites."""
    known = {loose_key(name): name for name in columns}
    site_column = known.get(loose_key(site_column), site_column)
    table = open_table(
        source,
        columns,
        [name for name in dict.fromkeys([site_column, *stated]) if name not in columns],
        words=[word for own in words.values() for word in own],
        sheet=recipe.sheet,
        worth_noticing=None if recipe.id else USUAL_HEADING,
    )
    if site_column in table.cells:
        return table, site_column
    try:
        headings = list(all_cells(source, recipe.sheet).cells)
        choices = f": {quoted(headings[:30])}{', ...' * (len(headings) > 30)}"
    except InputError:
        choices = ""
    raise InputError(
        f'{table.name} has no column "{site_column}". Give `site_column=` the one that says which '
        f"site each row is from{choices}.",
        code="missing_column",
    )


def _as_text(
    column: Column, spec: Feature | None, words: list[str], decimal: str, is_float: bool
) -> np.ndarray:
    """A cell with a value label and a code becomes whichever of them the agent will understand.

    A DataFrame's floats are written as pandas would, so that it gives the numbers of its CSV file.
    """
    if column.numbers is None:
        return np.array(column.text.tolist(), object)
    levels = (spec.levels or []) if spec else []
    known, pairs = set(map(label_key, [*levels, *words])), column.pairs()
    if is_float:
        pairs = [(text, code and repr(float(code))) for text, code in pairs]
    mark = decimal if spec and not levels else "."
    written = {
        (text, code): code.replace(".", mark) if code and label_key(text) not in known else text
        for text, code in set(pairs)
    }
    return np.array([written[pair] for pair in pairs], object)


def _as_one_site(table: Table, id_column: str | None, groups: list[Group]) -> Table:
    """Return the sites' rows together. Sites may use the same ids, so each id gains its site."""
    site = np.zeros(len(table.lines), np.intp)
    for number, group in enumerate(groups, 1):
        site[group.rows] = number
    cells = dict(table.cells)
    if id_column:
        pairs = zip(site.tolist(), id_keys(table, id_column), strict=True)
        ids = [key and f"site{number}:{key}" for number, key in pairs]
        cells[id_column] = Column.of_text(np.array(ids, object))
    return replace(table, cells=cells, noticed=()).of(site > 0)
