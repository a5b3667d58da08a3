"""Keyed hashes of a release's rows, and how many people two releases differ by.

A view hashes some columns of every row. Two releases are compared on the views that they share,
so analyses with other features still meet on the outcome.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from metahunt.arrays import Array
from metahunt.tables.header import loose_key
from metahunt.tables.numbers import parse_number
from metahunt.text import label_key
from metahunt_site.rows import Rows

Hashes = NDArray[np.uint64]
Views = dict[str, Hashes]
# These names are stored, so they are part of the home's format.
_ID, _BY_ID, _OUTCOME, _WHOLE, _PAIR = "id", "id ", "outcome", "whole ", "pair "


@dataclass(frozen=True, repr=False)
class People:
    """`outcome` is the site's own name of that column. `digest` covers every cell in use."""

    outcome: str
    views: Views
    digest: bytes


def hash_people(rows: Rows, key: bytes) -> People:
    """Each view is sorted by itself, so that no two of them can be joined into rows again."""
    names = [loose_key(name) for name in rows.columns]
    table = _by_meaning(rows)
    whole = _WHOLE + _tag("\n".join(sorted(names[1:])), key)
    by_row = {
        _OUTCOME: _hash_rows(table[:, :1], key),
        whole: _hash_rows(table[:, [0, *(1 + np.argsort(names[1:]))]], key),
    }
    views = {name: np.sort(hashes) for name, hashes in by_row.items()}
    if not _tells_apart(views[_OUTCOME], 0.5):
        for place, name in enumerate(names[1:], 1):
            views[_PAIR + _tag(name, key)] = np.sort(_hash_rows(table[:, [0, place]], key))
    if rows.ids is not None:
        ids = _hash((person.encode() for person in rows.ids), key)
        views[_ID] = ids[order := np.argsort(ids)]
        for name, hashes in by_row.items():
            totals = np.zeros_like(ids)
            np.add.at(totals, rows.person, hashes)  # wraps around, and ignores the rows' order
            views[_BY_ID + name] = _hash_rows(np.column_stack([ids, totals])[order], key)
    return People(names[0], views, hashlib.blake2b(views[whole].tobytes(), key=key).digest())


def differences(ours: Views, theirs: Views) -> Iterator[int]:
    """Yield counts of the people who differ. Each sees changes that may hide from the others."""
    shared = sorted(ours.keys() & theirs.keys())
    if _ID in shared:
        both, here, there = np.intersect1d(ours[_ID], theirs[_ID], return_indices=True)
        yield (moved := len(ours[_ID]) + len(theirs[_ID]) - 2 * len(both))
        by_id = (name for name in shared if name.startswith(_BY_ID))
        corrected = {name: int(np.sum(ours[name][here] != theirs[name][there])) for name in by_id}
        yield from (moved + count for count in corrected.values())
        if 2 * corrected[_BY_ID + _OUTCOME] < len(both):
            return
    counts = {n: _counts(ours[n], theirs[n]) for n in shared if not n.startswith(_ID)}
    # Ids that do not agree are other people's, or new pseudonyms that only telling rows expose.
    if _ID not in shared:
        yield max(map(_changed, counts.values()))
    if _tells_apart(ours[_OUTCOME], 0.5):  # sees through features that were computed anew
        yield _changed(counts[_OUTCOME])
    for name in (name for name in counts if name.startswith(_WHOLE)):
        is_copied = counts[name].shape[1] >= 10 and np.gcd.reduce(counts[name].ravel()) > 1
        if is_copied or _tells_apart(ours[name], 0.99) or _tells_apart(theirs[name], 0.99):
            yield _changed(np.sign(counts[name] - counts[name].min(axis=0)))  # copies count once


def _counts(ours: Hashes, theirs: Hashes) -> NDArray[np.intp]:
    """Return (2, distinct hashes): how often each side has each."""
    distinct, places = np.unique(np.concatenate([ours, theirs]), return_inverse=True)
    sides = np.split(places, [len(ours)])
    return np.array([np.bincount(side, minlength=len(distinct)) for side in sides])


def _changed(counts: NDArray[np.intp]) -> int:
    """A row that went and one that came may be one person's, corrected. So take the larger."""
    return int((counts - counts.min(axis=0)).sum(axis=1).max())


def _tells_apart(ordered: Hashes, share: float) -> bool:
    return bool(1 + np.count_nonzero(np.diff(ordered)) >= share * len(ordered))


def _by_meaning(rows: Rows) -> Array:
    """Return the table with numbers for levels that do not depend on a manifest's order of them."""
    table = rows.table.copy()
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


def _hash_rows(table: Array | Hashes, key: bytes) -> Hashes:
    content = table.astype(table.dtype.newbyteorder("<"), copy=False).tobytes()
    width = 8 * table.shape[1]
    return _hash((content[at : at + width] for at in range(0, len(content), width)), key)


def _hash(items: Iterable[bytes], key: bytes) -> Hashes:
    keyed, digests = hashlib.blake2b(key=key, digest_size=8), bytearray()
    for item in items:
        hashed = keyed.copy()
        hashed.update(item)
        digests += hashed.digest()
    return np.frombuffer(digests, "<u8")


def _tag(name: str, key: bytes) -> str:
    return hashlib.blake2b(name.encode(), key=key, digest_size=8).hexdigest()
