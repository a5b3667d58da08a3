"""Keyed hashes of a release's rows.

A view hashes some columns of every row. Two releases are compared on the views that they share,
so analyses with other features still meet on the outcome.
"""

import hashlib
from functools import partial

import numpy as np
from numpy.typing import NDArray

from metahunt.people.eligibility import criteria_by_place
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.feature import source_places
from metahunt.support.arrays import Array
from metahunt.support.text import label_key
from metahunt.tables.formats.header import loose_key
from metahunt.tables.numbers import parse_number
from metahunt_site.data.keyed_hashes import Hash, keyed_hash
from metahunt_site.disclosure import cuts
from metahunt_site.disclosure.differences import (
    ARM,
    BY_ID,
    CELLS,
    ID,
    NEWEST_HASH,
    OUTCOME,
    PAIR,
    QUARTER,
    SCOPED,
    STATUS,
    WHOLE,
    WRITTEN,
    Hashes,
    HashName,
    People,
    Views,
    tells_apart,
)

_TRUTHS = {"no": 0.0, "false": 0.0, "yes": 1.0, "true": 1.0}


def hash_people(rows: Rows, key: bytes, by: HashName = NEWEST_HASH) -> People:
    """Levels count by the analysis's words for them, and again by the file's where those differ.

    An arm whose own values are released has views of its own, as if it were a release.
    """
    views = _all_views(rows, key, hashed := keyed_hash(by, key))
    whole = next(hashes for name, hashes in views.items() if name.startswith(WHOLE))
    outcome, *names = map(loose_key, rows.columns)
    if (treatment := rows.question.treatment) and rows.question.arm_column:
        for level, members in zip(treatment.levels, rows.arms, strict=True):
            scope = ARM + _tag(f"{names[0]}\n{label_key(level)}", key) + SCOPED
            own = _all_views(rows.of(members), key, hashed) if members.any() else {}
            views |= {scope + name: hashes for name, hashes in own.items()}
    digest = hashlib.blake2b(whole.tobytes(), key=key).digest()
    return People(outcome, views, digest, by, partial(hash_people, rows, key))


def hash_cells(rows: Rows, key: bytes) -> Views:
    """Return a hash of every cell by column, in the file's own codes, and one of each row's id."""
    _respell(table := _by_meaning(rows), rows)
    tags = [_tag(loose_key(name), key) for name in rows.columns]
    views = {
        tag: _hash_rows(column[:, None], keyed_hash(NEWEST_HASH, key + tag.encode()))
        for tag, column in zip(tags, table.T, strict=True)
    }
    if rows.ids is not None:
        views[ID] = _hash_texts(rows.ids, keyed_hash(NEWEST_HASH, key))[rows.person]
    return views


def _all_views(rows: Rows, key: bytes, hashed: Hash) -> Views:
    names = [loose_key(name) for name in rows.columns]
    ids = None if rows.ids is None else _hash_texts(rows.ids, hashed)
    table = _by_meaning(rows)
    views = _views(table, names, rows, ids, key, hashed)
    if ids is not None:
        views[ID] = ids[order := np.argsort(ids)]
        # Not the treatment: two trials may well deal out their arms in the same order.
        for place in [0, *range(1 + rows.has_treatment, len(names))]:
            name = QUARTER + (_tag(names[place], key) if place else OUTCOME)
            labels = _hash_texts([f"{name} {quarter}" for quarter in range(4)], hashed)
            views[name] = labels[_quarters(table[:, place], rows)][order]
    if _respell(table, rows):
        for name, hashes in _views(table, names, rows, ids, key, hashed).items():
            if not np.array_equal(hashes, views.get(name, ())):
                views[WRITTEN + name] = hashes
    return views


def _views(
    table: Array, names: list[str], rows: Rows, ids: Hashes | None, key: bytes, hashed: Hash
) -> Views:
    """A view of rows is sorted by itself, and one of people follows their ids' hashes."""
    whole = WHOLE + _tag("\n".join(sorted(names[1:])), key)
    by_row = {
        OUTCOME: _hash_rows(table[:, :1], hashed),
        whole: _hash_rows(table[:, [0, *(1 + np.argsort(names[1:]))]], hashed),
    }
    views = {name: np.sort(hashes) for name, hashes in by_row.items()}
    if rows.question.outcome.event or rows.question.outcome.kind == "risk_by_time":
        for number, status in enumerate(rows.statuses):
            views[f"{STATUS}{number}"] = np.sort(by_row[OUTCOME][status])
    views |= _by_band(table, names, rows, by_row[OUTCOME], key, hashed)
    paired = names[1 : 1 + rows.has_treatment] if tells_apart(views[OUTCOME], 0.5) else names[1:]
    for place, name in enumerate(paired, 1):
        views[PAIR + _tag(name, key)] = np.sort(_hash_rows(table[:, [0, place]], hashed))
    if ids is not None:
        parts = {BY_ID + name: hashes for name, hashes in by_row.items()}
        for place, name in enumerate(names[1:], 1):
            parts[CELLS + _tag(name, key)] = table[:, place].view(np.uint64)
        order = np.argsort(ids)
        ranked = ids[order]
        for name, part in parts.items():
            totals = np.zeros_like(ids)
            np.add.at(totals, rows.person, part)  # wraps around, and ignores the rows' order
            views[name] = _hash_rows(np.column_stack([ranked, totals[order]]), hashed)
    return views


def _by_band(
    table: Array, names: list[str], rows: Rows, outcomes: Hashes, key: bytes, hashed: Hash
) -> Views:
    """Return the views of each column that is cut. Rows that lack its number come last."""
    views: Views = {}
    traits, criteria = rows.question.traits, criteria_by_place(rows.question)
    sources = source_places(traits)
    for band, source, spec in zip(rows.traits.T, sources, traits.values(), strict=True):
        if not spec.cuts:
            continue
        place = 1 + rows.has_treatment + source
        pairs = _hash_rows(table[:, [0, place]], hashed)
        order, starts = np.lexsort([pairs, band]), range(len(spec.cuts) + 2)
        own = {
            cuts.RULE: _hash_texts([repr([spec.cuts, criteria.get(place)])], hashed),
            cuts.EDGES: np.searchsorted(band[order], starts).astype(np.uint64),
            cuts.BELOW: np.array([rows.people_in(band < n) for n in starts[1:-1]], np.uint64),
            cuts.PAIRS_BY_BAND: pairs[order],
            cuts.OUTCOMES_BY_BAND: outcomes[order],
        }
        views |= {name + _tag(names[place], key): hashes for name, hashes in own.items()}
    return views


def _quarters(column: Array, rows: Rows) -> NDArray[np.intp]:
    """Return each person's quarter of the ranking, which no change of scale disturbs."""
    means = np.bincount(rows.person, column) / np.bincount(rows.person)
    distinct, counts = np.unique(means, return_counts=True)
    quarters = 2 * (2 * np.cumsum(counts) - counts) // len(means)  # by each value's middle rank
    firsts = np.searchsorted(quarters, [1, 2, 3])
    return np.searchsorted(distinct[firsts[firsts < len(distinct)]], means, "right")


def _respell(table: Array, rows: Rows) -> bool:
    """Put in the file's own codes, and return whether any differs from the analysis's."""
    differs = False
    for place, (spellings, spelled) in rows.written.items():
        keys = map(label_key, spellings)
        meanings = np.array([_TRUTHS.get(word, _meaning(word)) for word in keys])
        column = np.where(np.isnan(table[:, place]), np.nan, meanings[spelled])
        differs |= not np.array_equal(column, table[:, place], equal_nan=True)
        table[:, place] = column
    return differs


def _by_meaning(rows: Rows) -> Array:
    """Return the table with numbers for levels that do not depend on a manifest's order of them."""
    table = rows.table.copy(order="F")  # it is read a column at a time
    for column, spec in zip(table.T, rows.columns.values(), strict=True):
        if spec.levels:
            known = ~np.isnan(column)
            meanings = np.array([_meaning(label_key(level)) for level in spec.levels])
            column[known] = meanings[column[known].astype(int)]
    return table


def _meaning(level: str) -> float:
    if (number := parse_number(level, ".")) is not None:
        return number
    return float(int.from_bytes(hashlib.sha256(level.encode()).digest()[:6]))


def _hash_rows(table: Array | Hashes, hashed: Hash) -> Hashes:
    content = np.ascontiguousarray(table, table.dtype.newbyteorder("<"))
    return hashed(content.view(f"V{8 * table.shape[1]}").ravel())


def _hash_texts(texts: list[str], hashed: Hash) -> Hashes:
    return hashed(np.fromiter(map(str.encode, texts), object, len(texts)))


def _tag(name: str, key: bytes) -> str:
    return hashlib.blake2b(name.encode(), key=key, digest_size=8).hexdigest()
