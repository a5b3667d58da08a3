"""Long exports, with several rows a person: choosing rows by `where`, and noticing the need to."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metahunt.errors import InputError
from metahunt.people.identities import numbered, stated_ids
from metahunt.people.source import RowSource
from metahunt.support.arrays import Mask
from metahunt.support.notices import Doubt
from metahunt.support.text import counted, label_key, quoted
from metahunt.tables.spelling import LocalColumn
from metahunt.tables.table import Table

_CHOOSE = (
    'Choose the rows in site.toml, as in where = { visit = "baseline" }, and give a column that '
    "stands at another visit a `where` of its own."
)
_MANY = 0.3


def chosen_rows(
    file: Table, source: RowSource, columns: Mapping[str, tuple[str, LocalColumn]]
) -> Table:
    """Return the rows that `where` chooses. `columns` has headers and settings, by name."""
    own_rows = {name: local.where for name, (_, local) in columns.items() if local.where}
    if not (source.where or own_rows):
        return file
    if own_rows and not (source.id and source.where):
        raise InputError(
            f"{quoted(own_rows)} has a `where` of its own, so the analysis needs `id`, to find "
            "each person's row, and a `where` for the other columns.",
            code="invalid_config",
        )
    base = meeting(file, source, {})
    chosen = file.of(base)
    cells = chosen.cells | {name: chosen.cells[header] for name, (header, _) in columns.items()}
    lines = {}
    for name, where in own_rows.items():
        theirs = meeting(file, source, where)
        ids = stated_ids(file, source.id or "", base | theirs)
        rows: dict[str, int] = {}
        is_second = np.zeros(len(ids), bool)
        for row in np.flatnonzero(theirs).tolist():
            is_second[row] = rows.setdefault(ids[row], row) != row
        remedy = "Narrow its `where` to one row a person."
        file.refuse(source.id or "", is_second, f'on a second row for "{name}"', remedy)
        found = np.array([rows.get(ids[row], -1) for row in np.flatnonzero(base).tolist()])
        cells[name] = file.cells[columns[name][0]].taken(found)
        lines[name] = np.where(found < 0, chosen.lines, np.array(file.lines)[found]).tolist()
    return replace(chosen, cells=cells, own_lines=lines)


def check_visits(
    file: Table, keys: list[str] | None, missing: Mask, usable: Mask, n_traits: int
) -> None:
    """`missing` has the outcome's column first. Never analyse one visit of several unasked."""
    has_outcome = ~missing[:, 0]
    if keys is None:
        is_bare = has_outcome & missing[:, 1:].all(axis=1)
        if n_traits and is_bare.sum() >= _MANY * has_outcome.sum() > 0:
            text = (
                f"{file.name}: {counted(int(is_bare.sum()), 'row has', 'rows have')} an outcome "
                "and nothing else, as later visits do in an export with several rows a person. "
                f"{_CHOOSE}"
            )
            file.note_once(Doubt("rows_like_visits", text))
        return
    if len(set(keys)) == len(keys):
        return
    person, ids = numbered(keys, np.ones(len(keys), bool))

    def people_with(rows: Mask) -> Mask:
        return np.bincount(person, rows, len(ids)) > 0

    lost = people_with(has_outcome & ~usable & people_with(usable)[person]).sum()
    if lost > len(ids) / 2:
        raise InputError(
            f"{file.name} has several rows a person, as an export of several visits does. "
            f"{counted(int(lost), 'person has', 'people have')} an outcome in a row that lacks "
            f"other columns, so only one visit would be analysed. {_CHOOSE}",
            code="invalid_cells",
        )
    elsewhere = [people_with(absent & people_with(~absent)[person]) for absent in missing.T]
    if (count := int(np.any(elsewhere, axis=0).sum())) > len(ids) / 2:
        text = (
            f"{file.name}: for {counted(count, 'person', 'people')}, a column is filled at some "
            f"visits and empty at others. Nothing is carried between a person's rows. {_CHOOSE}"
        )
        file.note_once(Doubt("filled_at_some_visits", text))


def meeting(file: Table, source: RowSource, own: Mapping[str, list[str]]) -> Mask:
    """Mark the rows that meet the source's `where`, with a column's `own` laid over it."""
    keys = set(map(label_key, own))
    where = {n: words for n, words in source.where.items() if label_key(n) not in keys} | dict(own)
    found = np.ones(len(file.lines), bool)
    for name, words in where.items():
        wanted, cells = set(map(label_key, words)), file.cells[file.spelling(name)].pairs()
        fits = {
            cell: bool(wanted & {label_key(own) for own in cell if own or not any(cell)})
            for cell in set(cells)
        }
        found &= np.array([fits[cell] for cell in cells], bool)
    if not found.any():
        raise InputError(
            f"No row of {file.name} meets the `where` on {quoted(where)}. Spell its values as the "
            "file does.",
            code="invalid_config",
        )
    return found
