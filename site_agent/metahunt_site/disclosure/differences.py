"""How many people two releases differ by, judged from the views of their rows that they share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.intp]
Hashes = NDArray[np.uint64]
Views = dict[str, Hashes]
# These names are stored, so they are part of the home's format.
ID, BY_ID, OUTCOME, WHOLE, PAIR = "id", "id ", "outcome", "whole ", "pair "
CELLS, QUARTER, WRITTEN = "id cells ", "id quarter ", "written "
ARM, SCOPED, STATUS = "arm ", ": ", "status "
HashName = Literal["blake2b", "siphash"]
NEWEST_HASH: HashName = "siphash"


@dataclass(frozen=True, repr=False)
class People:
    """`outcome` is the site's own name of that column. `digest` covers every cell in use."""

    outcome: str
    views: Views
    digest: bytes
    hash: HashName
    rehash: Callable[[HashName], "People"]
    _others: dict[HashName, "People"] = field(default_factory=dict)

    def hashed_by(self, name: HashName) -> "People":
        """Return the same people as an entry with that hash would hold them."""
        if name != self.hash and name not in self._others:
            self._others[name] = self.rehash(name)
        return self._others.get(name, self)


def tells_apart(ordered: Hashes, share: float) -> bool:
    return bool(1 + np.count_nonzero(np.diff(ordered)) >= share * len(ordered))


def differences(ours: Views, theirs: Views) -> Iterator[int]:
    """Yield counts of the people who differ. Each sees changes that may hide from the others."""
    for scoped in scopes(ours, theirs):
        yield from _within_scope(*scoped)


def scopes(ours: Views, theirs: Views) -> Iterator[tuple[Views, Views]]:
    """Yield both sides' views of everyone, and then of each arm that has its own in both."""
    yield ours, theirs
    shared = (name for name in ours.keys() & theirs.keys() if name.startswith(ARM))
    for scope in {name.partition(SCOPED)[0] + SCOPED for name in shared}:
        yield starting_with(scope, ours), starting_with(scope, theirs)


def people_apart(ours: Hashes, theirs: Hashes) -> int:
    """Return how many rows are on one side alone."""
    return int(_surplus(_counts(ours, theirs)).sum())


def _within_scope(ours: Views, theirs: Views) -> Iterator[int]:
    yield from _differences(ours, theirs)
    if any(name.startswith(WRITTEN) for name in [*ours, *theirs]):
        written = as_written(ours), as_written(theirs)
        # Where the analyses' own words agree as well, a spelling that was tidied changes nobody.
        if _distance(*written) < _distance(ours, theirs):
            yield from _differences(*written)


def _differences(ours: Views, theirs: Views) -> Iterator[int]:
    yield from _changes_of_status(ours, theirs)
    is_corrected = True
    if ID in ours and ID in theirs:
        both, here, there = np.intersect1d(ours[ID], theirs[ID], return_indices=True)
        by_id = (name for name in ours.keys() & theirs.keys() if name.startswith(BY_ID))
        aligned = {name: (ours[name][here], theirs[name][there]) for name in by_id}
        if len(both) and _are_same_people(aligned):
            moved = len(ours[ID]) + len(theirs[ID]) - 2 * len(both)
            corrected = list(_corrected(aligned))
            yield from (moved + count for count in [0, *corrected])
            is_corrected = any(corrected)

    def changed(counts: Counts) -> int:
        """A row that went and one that came may be one person's, unless the ids say otherwise."""
        surplus = _surplus(counts)
        return int(surplus.max() if is_corrected else surplus.sum())

    # Ids can be dealt anew, so the rows are compared whatever the ids say.
    counts = _row_counts(ours, theirs)
    yield max(map(changed, counts.values()))
    if tells_apart(ours[OUTCOME], 0.5):  # sees through features that were computed anew
        yield changed(counts[OUTCOME])
    for name in (name for name in counts if name.startswith(WHOLE)):
        is_copied = counts[name].shape[1] >= 10 and np.gcd.reduce(counts[name].ravel()) > 1
        if is_copied or tells_apart(ours[name], 0.99) or tells_apart(theirs[name], 0.99):
            yield changed(np.sign(counts[name] - counts[name].min(axis=0)))  # copies count once


def _changes_of_status(ours: Views, theirs: Views) -> Iterator[int]:
    """Among the same people, count those whom two thresholds or times put on different sides."""
    everyone = ours[OUTCOME]
    is_derived = starting_with(STATUS, ours) or starting_with(STATUS, theirs)
    if not (is_derived and np.array_equal(everyone, theirs[OUTCOME])):
        return
    values, totals = np.unique(everyone, return_counts=True)

    def statuses(views: Views) -> set[tuple[int, ...]]:
        """Each is how many with each outcome have it. A plain outcome's is not being the usual."""
        found = [
            np.bincount(np.searchsorted(values, events), minlength=len(values))
            for events in starting_with(STATUS, views).values()
        ] or [np.where(np.arange(len(values)) == totals.argmax(), 0, totals)]
        return {tuple(counts.tolist()) for counts in found}

    here, there = statuses(ours), statuses(theirs)
    for one, other in product(here, there):
        if not (one in there and other in here):  # both hold that step, under `min_events`
            yield int(np.abs(np.subtract(one, other)).sum())
            yield int(np.abs(totals - one - other).sum())  # one's event is the other's lack of it


def _corrected(aligned: dict[str, tuple[Hashes, Hashes]]) -> Iterator[int]:
    """Yield counts of the ids on both sides whose values differ."""
    differs = {name: one != other for name, (one, other) in aligned.items()}
    of_people = BY_ID + OUTCOME, BY_ID + WHOLE
    yield from (int(mask.sum()) for name, mask in differs.items() if name.startswith(of_people))
    columns = [differs[name] for name in differs if name.startswith((BY_ID + OUTCOME, CELLS))]
    yield int(np.any(columns, axis=0).sum())
    # A column that changed for many was computed anew, and must not hide a correction elsewhere.
    yield int(np.any([mask for mask in columns if mask.mean() < 0.25], axis=0).sum())


def _are_same_people(aligned: dict[str, tuple[Hashes, Hashes]]) -> bool:
    """Two cohorts numbered from the start share ids, but not what stands under them.

    The ids are believed unless the outcome, and at least half of the features, speak against them.
    """
    linked = {name: _is_linked(*pair) for name, pair in aligned.items() if name.startswith(QUARTER)}
    if linked.pop(QUARTER + OUTCOME, None) is not False:
        return True
    features = list(linked.values())
    return features.count(True) > features.count(False)


def _is_linked(ours: Hashes, theirs: Hashes) -> bool | None:
    """Return whether two groupings go together beyond chance, or None if one cannot tell."""
    from scipy.stats import contingency  # slow to load, and seldom needed

    table = contingency.crosstab(ours, theirs).count
    if min(table.shape) < 2:
        return None
    return bool(contingency.chi2_contingency(table, correction=False).pvalue < 0.01)


def as_written(views: Views) -> Views:
    return views | starting_with(WRITTEN, views)


def starting_with(prefix: str, views: Views) -> Views:
    return {n.removeprefix(prefix): own for n, own in views.items() if n.startswith(prefix)}


def _distance(ours: Views, theirs: Views) -> int:
    return sum(int(_surplus(counts).sum()) for counts in _row_counts(ours, theirs).values())


def _row_counts(ours: Views, theirs: Views) -> dict[str, Counts]:
    shared = (n for n in ours.keys() & theirs.keys() if n.startswith((OUTCOME, WHOLE, PAIR)))
    return {name: _counts(ours[name], theirs[name]) for name in shared}


def _counts(ours: Hashes, theirs: Hashes) -> Counts:
    """Return (2, distinct hashes): how often each side has each."""
    distinct, places = np.unique(np.concatenate([ours, theirs]), return_inverse=True)
    sides = np.split(places, [len(ours)])
    return np.array([np.bincount(side, minlength=len(distinct)) for side in sides])


def _surplus(counts: Counts) -> Counts:
    """Return how many rows each side has that the other lacks."""
    return np.asarray((counts - counts.min(axis=0)).sum(axis=1))


def share_people(ours: Views, theirs: Views) -> bool:
    """Say if some people may be on both sides. Ids can be dealt anew, so rows count too."""
    if ID in ours and ID in theirs and np.isin(ours[ID], theirs[ID]).any():
        return True
    ways = (_row_counts(ours, theirs), _row_counts(as_written(ours), as_written(theirs)))
    return any(all(own.min(axis=0).any() for own in counts.values()) for counts in ways)


def apart_by_cells(ours: Views, theirs: Views) -> tuple[int, int]:
    """Return how many people came or went between two tables, and how many differ in any way.

    Each table has a hash for every cell, keyed by column. Many corrections in one column must not
    hide a few in another, so the second count is the smallest that any view of them gives.
    """
    shared = sorted((ours.keys() & theirs.keys()) - {ID})
    here, there = (len(next(iter(own.values()))) for own in (ours, theirs))
    if not shared:
        return abs(here - there), abs(here - there)
    # A row that went and one that came may be one person's, unless the ids say otherwise.
    by_column = sorted(int(_surplus(_counts(ours[name], theirs[name])).max()) for name in shared)
    moved = by_column[(len(shared) - 1) // 2]
    if ID in ours and ID in theirs and np.isin(ours[ID], theirs[ID]).any():  # or dealt anew
        moved = people_apart(ours[ID], theirs[ID])
    rows = (np.sum([own[name] for name in shared], axis=0) for own in (ours, theirs))
    whole = int(_surplus(_counts(*rows)).max())
    return moved, max(moved, min(filter(None, [whole, *by_column]), default=0))
