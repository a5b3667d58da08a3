"""Levels that too few people have. The release has no value there, and rests on other people.

If those people stayed in the fit they would feed its intercept, and two values would count them.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from metahunt.arrays import Indices, Mask
from metahunt.protocol.manifest import Manifest
from metahunt.text import quoted
from metahunt_site.data.hashing import hash_people
from metahunt_site.data.learning import Learnt, learn
from metahunt_site.data.rows import Rows
from metahunt_site.data.small_groups import is_small_group, rarest_outcome, too_few
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.differences import People
from metahunt_site.disclosure.policy import Policy


def learn_around_gaps(
    rows: Rows,
    everyone: People,
    manifest: Manifest,
    learner: str,
    policy: Policy,
    secret: bytes,
    is_too_close: Callable[[People], bool],
) -> tuple[Learnt, People]:
    """Return the values with their gaps, and the people on whom they rest."""
    if not (chosen := _chosen_people(rows, everyone, policy, secret, is_too_close)):
        size, notes = len(manifest.grid), gaps_of(rows, manifest, policy)[1]
        notes.append("Without those people, and enough others to hide them, too few are left.")
        return Learnt.declined([rules.gaps_verdict(size, size, policy)], notes), everyone
    kept, people = chosen
    gaps, notes = gaps_of(kept, manifest, policy)
    verdict = rules.gaps_verdict(int(gaps.sum()), len(gaps), policy)
    if gaps.all():
        return Learnt.declined([verdict], notes), people
    resting_on = kept
    if rarest_outcome(rows) < policy.min_events:  # or the mean would say if a gap holds the event
        resting_on, people = rows, everyone
    if left_out := rows.n_people - resting_on.n_people:
        notes.append(
            f"The values leave out {rules.people(left_out)}: those in gaps, and enough others to "
            "hide them."
        )
    learnt = learn(kept, manifest, learner, policy, secret, resting_on)
    if len(learnt.values):
        learnt.values[gaps], learnt.errors[:, gaps] = np.nan, 0
    verdicts = [verdict, *learnt.verdicts]
    return replace(learnt, verdicts=verdicts, notes=notes + learnt.notes), people


def gaps_of(rows: Rows, manifest: Manifest, policy: Policy) -> tuple[Mask, list[str]]:
    """Return the grid points at levels that too few of `rows` have, and a note a feature."""
    grid = manifest.grid.as_numbers(manifest.features)
    gaps, notes = np.zeros(len(grid), bool), []
    for place, (name, feature) in enumerate(manifest.features.items()):
        lacking = []
        for number, level in enumerate(feature.levels or ()):
            members = rows.features[:, place] == number
            if not members.any() or is_small_group(rows, policy, members):
                gaps |= grid[:, place] == number
                lacking.append(level)
        if lacking:
            few = too_few(manifest, policy)
            notes.append(f'"{name}" has a gap at {quoted(lacking)}: {few} are left there.')
    return gaps, notes


def _chosen_people(
    rows: Rows,
    everyone: People,
    policy: Policy,
    secret: bytes,
    is_too_close: Callable[[People], bool],
) -> tuple[Rows, People] | None:
    """Return the most people who leave no small level, and are not close to an earlier choice.

    If every choice is close, the first stands, for the ledger to decline with its own remedy.
    """
    first = None
    for members in _choices_of_people(rows, policy, secret):
        kept = rows if members.all() else rows.of(members)
        people = everyone if members.all() else hash_people(kept, secret)
        if not is_too_close(people):
            return kept, people
        first = first or (kept, people)
    return first


def _choices_of_people(rows: Rows, policy: Policy, secret: bytes) -> Iterator[Mask]:
    """Yield the rows on which the values may rest, the most first and then fewer and fewer.

    Nobody is left out, or at least `min_difference` people. So this release, less one without
    some feature, isolates nobody.
    """
    kept = _without_small_levels(rows, policy, np.ones(len(rows.table), bool))
    waiting = None
    while kept.any():
        if not 0 < rows.n_people - rows.people_in(kept) < policy.min_difference:
            yield kept
        waiting = _secret_order(rows, secret) if waiting is None else waiting
        kept = _with_one_less(rows, policy, kept, waiting[np.isin(waiting, rows.person[kept])])


def _without_small_levels(rows: Rows, policy: Policy, kept: Mask) -> Mask:
    """Leaving one level's people out can make another level small, so go on until none is."""
    while small := [level for level in _levels(rows) if is_small_group(rows, policy, kept & level)]:
        kept = kept & ~np.isin(rows.person, rows.person[kept & np.any(small, axis=0)])
    return kept


def _with_one_less(rows: Rows, policy: Policy, kept: Mask, candidates: Indices) -> Mask:
    """Leave out the first candidate whose levels can spare them, or else the very first."""
    for person in candidates:
        rest: Mask = kept & (rows.person != person)
        if not any(is_small_group(rows, policy, rest & level) for level in _levels(rows)):
            return rest
    return _without_small_levels(rows, policy, kept & (rows.person != candidates[0]))


def _levels(rows: Rows) -> Iterator[Mask]:
    specs = list(rows.columns.values())[1 + rows.has_treatment :]
    for column, spec in zip(rows.features.T, specs, strict=True):
        yield from (column == number for number in range(len(spec.levels or ())))


def _secret_order(rows: Rows, secret: bytes) -> Indices:
    """A person's place follows from their own id or row alone, so nobody else's outcome shows."""
    seen: Counter[bytes] = Counter()
    ranks = []
    for label in (
        map(np.ndarray.tobytes, rows.table) if rows.ids is None else map(str.encode, rows.ids)
    ):
        seen[label] += 1
        ranks.append(
            hashlib.blake2b(
                b"%d %s" % (seen[label], label), key=secret, person=b"left out", digest_size=8
            ).digest()
        )
    return np.argsort(np.frombuffer(b"".join(ranks), "<u8"))
