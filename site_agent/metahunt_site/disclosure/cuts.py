"""The people whom a cut sets apart from another release's cuts or criteria on that column.

A release has values for each band, and so for each run of neighbouring bands. Two such groups
that are nearly the same people would show the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from metahunt_site.disclosure.differences import (
    OUTCOME,
    PAIR,
    Hashes,
    Views,
    as_written,
    people_apart,
    scopes,
    starting_with,
    tells_apart,
)

# Stored, like the other views' names. Each is followed by its column's tag.
RULE, EDGES, BELOW = "cut rule ", "cut edges ", "cut below "
PAIRS_BY_BAND, OUTCOMES_BY_BAND = "cut pairs ", "cut outcomes "


@dataclass(frozen=True, repr=False)
class _Banded:
    """`hashes` has a release's rows, band by band from one of `edges` to the next."""

    hashes: Hashes
    edges: list[int]

    def groups(self, fewest: int) -> list[Hashes]:
        runs = {*combinations(self.edges, 2), (0, len(self.hashes))}
        return [self.hashes[start:stop] for start, stop in sorted(runs) if stop - start >= fewest]


def across_cuts(ours: Views, theirs: Views, fewest: int) -> Iterator[int]:
    """Yield counts of such people. Any count of `fewest` or more may be left out."""
    for here, there in scopes(ours, theirs):
        for tag in starting_with(RULE, here).keys() | starting_with(RULE, there).keys():
            # With the same cuts and criteria, bands are levels like any others.
            if not np.array_equal(here.get(RULE + tag, ()), there.get(RULE + tag, ())):
                yield from _on_column(tag, here, there, fewest)
                yield from _on_column(tag, as_written(here), as_written(there), fewest)


def _on_column(tag: str, ours: Views, theirs: Views, fewest: int) -> Iterator[int]:
    if not (both := _comparable(tag, ours, theirs)):
        return
    here, there = both
    if people_apart(here.hashes, there.hashes):
        for one, other in product(here.groups(fewest), there.groups(fewest)):
            is_whole = len(one) == len(here.hashes) and len(other) == len(there.hashes)
            if abs(len(one) - len(other)) < fewest and not is_whole:
                yield people_apart(one, other)
        return
    # Among the same people, a small band at either end is a rare level, which has its own rule.
    first, second = (set(views.get(BELOW + tag, np.empty(0)).tolist()) for views in (ours, theirs))
    for low, high in product(first, second):
        if not (low in second and high in first):  # both hold that band, under `min_level`
            yield int(abs(low - high))


def _comparable(tag: str, *sides: Views) -> list[_Banded]:
    """A release that does not cut the column is one band. It knows its rows in one of two ways."""
    if all(RULE + tag in views or PAIR + tag in views for views in sides):
        by_band, plain = PAIRS_BY_BAND + tag, PAIR + tag
    elif all(tells_apart(views[OUTCOME], 0.5) for views in sides):
        by_band, plain = OUTCOMES_BY_BAND + tag, OUTCOME
    else:
        return []
    return [
        _Banded(views[by_band], views[EDGES + tag].tolist())
        if by_band in views
        else _Banded(views[plain], [])
        for views in sides
    ]
