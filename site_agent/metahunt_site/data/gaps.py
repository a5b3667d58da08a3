"""Levels, arms and times that too few people have. The release has no value there.

It rests on other people: if those in a gap stayed in the fit they would feed its intercept, and two
values would count them.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.support.arrays import Indices, Mask
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt_site.data.learning.by_arm import is_learnt_by_arm
from metahunt_site.data.learning.choosing import Learnt, learn
from metahunt_site.data.ledger_views import hash_people
from metahunt_site.data.small_groups import (
    follow_up_of,
    is_small_group,
    levels_of,
    rarest_outcome,
    too_few,
)
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.differences import People
from metahunt_site.disclosure.policy import Policy

# Given the rows that are kept, the groups among them that are too small.
Small = Callable[[Mask], list[Mask]]
_WORTH_KEEPING = 0.9


def learn_around_gaps(
    rows: Rows,
    everyone: People,
    manifest: Manifest,
    learner: str,
    policy: Policy,
    secret: bytes,
    is_too_close: Callable[[People], bool],
) -> tuple[Learnt, People, Mask]:
    """Return the values with their gaps, the people on whom they rest, and the rows they model."""
    if not (chosen := _chosen_people(rows, everyone, policy, secret, is_too_close)):
        size, notes = len(manifest.grid), gaps_of(rows, manifest, policy)[1]
        text = "Without those people, and enough others to hide them, too few are left."
        notes.append(Notice("too_few_left", text))
        declined = Learnt.declined([rules.gaps_verdict(size, size, policy)], notes)
        return declined, everyone, np.zeros(len(rows.table), bool)
    members, kept, people = chosen
    gaps, notes = gaps_of(kept, manifest, policy, policy.min_level // 2)
    verdict = rules.gaps_verdict(int(gaps.sum()), len(gaps), policy)
    if gaps.all():
        return Learnt.declined([verdict], notes), people, members
    resting_on = kept
    if is_learnt_by_arm(manifest):
        resting_on = rows
    elif rarest_outcome(rows) < policy.min_events:  # or the mean would say if a gap holds the event
        resting_on, people = rows, everyone
    if people is not everyone:
        text = (
            f"The values leave out {rules.people(rows.n_people - kept.n_people)}: those in gaps, "
            "and enough others to hide them."
        )
        notes.append(Notice("people_left_out", text))
    learnt = learn(kept, manifest, learner, policy, secret, resting_on)
    if len(learnt.values):
        learnt.values[gaps], learnt.errors[:, gaps] = np.nan, 0
    verdicts = [verdict, *learnt.verdicts]
    return replace(learnt, verdicts=verdicts, notes=notes + learnt.notes), people, members


def gaps_of(
    rows: Rows, manifest: Manifest, policy: Policy, fewest_in_arm: int | None = None
) -> tuple[Mask, list[Notice]]:
    """Return the grid points that too few of `rows` stand behind, and notes on them.

    An arm's own value at a level needs `fewest_in_arm` people there, by default `min_level`.
    """
    grid, notes = manifest.feature_points(), []
    is_followed = follow_up_of(rows, policy)
    arms = manifest.treatment.levels if manifest.treatment else []
    is_served = np.array([rows.people_in(arm) >= policy.min_arm or not arms for arm in rows.arms])
    gaps = np.tile(~(is_followed & is_served[:, None]), (len(grid), 1, 1))
    if manifest.arm_column and not is_served.all():
        thin = quoted(np.array(arms)[~is_served])
        text = f"The arm {thin} is a gap: fewer than {policy.min_arm} people are left in it."
        notes.append(Notice("gap_in_arm", text))
    times = np.array(manifest.outcome.times or [0])
    if late := times[~is_followed[is_served].all(axis=0)].tolist():
        text = (
            f"There is a gap from the time {late[0]:g} on{', in some arm' * bool(arms)}: fewer "
            f"than {policy.min_level} people were followed that long."
        )
        notes.append(Notice("gap_in_time", text))
    fewest = max(policy.min_level if fewest_in_arm is None else fewest_in_arm, 1)
    for place, (name, feature) in enumerate(manifest.features.items()):
        lacking = []
        for number, level in enumerate(feature.levels or ()):
            members = rows.features[:, place] == number
            is_gap = np.array([not members.any() or is_small_group(rows, policy, members)])
            if manifest.arm_column:
                counts = np.array([rows.people_in(members & arm) for arm in rows.arms])
                is_gap = (counts < fewest) | (rows.people_in(members) < policy.min_level)
            gaps[grid[:, place] == number] |= is_gap[:, None]
            lacking += [level] * bool((is_gap & is_served).any())
        if lacking:
            few = too_few(manifest, policy)
            text = f'"{name}" has a gap at {quoted(lacking)}: {few} are left there.'
            notes.append(Notice("gap_at_level", text))
    return np.ravel(gaps if manifest.arm_column else gaps.any(axis=1)), notes


def _chosen_people(
    rows: Rows,
    everyone: People,
    policy: Policy,
    secret: bytes,
    is_too_close: Callable[[People], bool],
) -> tuple[Mask, Rows, People] | None:
    """Return the most people who leave no small level, and are not close to an earlier choice.

    If every choice is close, the first stands, for the ledger to decline with its own remedy.
    """
    first = None
    for members in _choices_of_people(rows, policy, secret):
        kept = rows if members.all() else rows.of(members)
        people = everyone if members.all() else hash_people(kept, secret)
        if not is_too_close(people):
            return members, kept, people
        first = first or (members, kept, people)
    return first


def _choices_of_people(rows: Rows, policy: Policy, secret: bytes) -> Iterator[Mask]:
    """Yield the rows on which the values may rest, the most first and then fewer and fewer.

    Nobody is left out, or at least `min_difference` people. So this release, less one without
    some feature, isolates nobody.
    """
    kept = everyone = np.ones(len(rows.table), bool)
    if rows.question.arm_column:  # a thin arm feeds no other's values, so only the ledger hides it
        kept = everyone = _without(rows, partial(_thin_arms, rows, policy), kept)
    small = _small_groups(rows, policy, kept)
    kept, waiting = _without(rows, small, kept), None
    while kept.any():
        if not 0 < rows.people_in(everyone) - rows.people_in(kept) < policy.min_difference:
            yield kept
        waiting = _secret_order(rows, secret) if waiting is None else waiting
        kept = _with_one_less(rows, small, kept, waiting[np.isin(waiting, rows.person[kept])])


def _small_groups(rows: Rows, policy: Policy, served: Mask) -> Small:
    """Return the rule for these people. Each arm keeps to it alone, if that costs few of them."""
    levels = list(levels_of(rows))
    if not rows.question.arm_column:
        return lambda kept: [own for own in levels if is_small_group(rows, policy, kept & own)]

    def among(groups: list[Mask], kept: Mask) -> list[Mask]:
        small = [own for own in groups if 0 < rows.people_in(kept & own) < policy.min_level]
        return small + _thin_arms(rows, policy, kept)

    together = partial(among, levels)
    alone = partial(among, [level & arm for level in levels for arm in rows.arms])
    most, fewer = (rows.people_in(_without(rows, rule, served)) for rule in (together, alone))
    return alone if fewer >= _WORTH_KEEPING * most else together


def _thin_arms(rows: Rows, policy: Policy, kept: Mask) -> list[Mask]:
    return [arm for arm in rows.arms if 0 < rows.people_in(kept & arm) < policy.min_arm]


def _without(rows: Rows, small: Small, kept: Mask) -> Mask:
    """Leaving one group's people out can make another group small, so go on until none is."""
    while groups := small(kept):
        kept = kept & ~np.isin(rows.person, rows.person[kept & np.any(groups, axis=0)])
    return kept


def _with_one_less(rows: Rows, small: Small, kept: Mask, candidates: Indices) -> Mask:
    """Leave out the first candidate whose groups can spare them, or else the very first."""
    for person in candidates:
        rest: Mask = kept & (rows.person != person)
        if not small(rest):
            return rest
    return _without(rows, small, kept & (rows.person != candidates[0]))


def _secret_order(rows: Rows, secret: bytes) -> Indices:
    """A person's place follows from their own id or row alone, so nobody else's outcome shows."""
    seen: Counter[bytes] = Counter()
    ranks, rank = [], partial(hashlib.blake2b, key=secret, person=b"left out", digest_size=8)
    labels = map(np.ndarray.tobytes, rows.table) if rows.ids is None else map(str.encode, rows.ids)
    for label in labels:
        seen[label] += 1
        ranks.append(rank(b"%d %s" % (seen[label], label)).digest())
    return np.argsort(np.frombuffer(b"".join(ranks), "<u8"))
