"""Two sites that answered from the same rows agree better than their sampling errors allow."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy.special import fdtr

from metahunt.answers.doubts.readings import Reading
from metahunt.protocol.documents.profile import ROUNDED_TO, Profile
from metahunt.support.arrays import Array, Curves

_LEVEL = 0.01
_FEWEST_TIES = 0.1
_NEAR = 0.5  # of the squared distance that sampling error alone would put between two sites
_MOST_DIRECTIONS, _MOST_PAIRS = 12, 20
_INTRICATE = 4  # so many free numbers are never all equal by chance


def copies(arms: Sequence[Reading], profiles: Sequence[Profile | None]) -> list[tuple[int, int]]:
    """Return pairs of sites. With gaps each agent leaves out other people, so values are only near.

    The profile is of all the rows, so only sites with the same one are tried for that.
    """
    values = np.hstack([own.values * own.has_value for own in arms])
    found = [pair for pair in _equal(values) if any(_is_telling(own, pair[0]) for own in arms)]
    alike = defaultdict(list)
    for site, profile in enumerate(profiles):
        if profile:
            alike[profile.model_dump_json(exclude={"poor_overlap"})].append(site)
    groups = [np.array(group) for group in alike.values() if len(group) > 1]
    scaled = values * np.sqrt(np.concatenate([own.weights for own in arms]))
    near = []
    for group in groups:
        noise = sum(np.square(own.curves[group]).sum(axis=1) @ own.weights for own in arms)
        centred = scaled[group] - scaled[group].mean(axis=0)
        lengths = np.square(centred).sum(axis=1)
        apart = (lengths + lengths[:, None] - 2 * centred @ centred.T) / np.add.outer(noise, noise)
        firsts, seconds = np.nonzero(np.triu(apart < _NEAR, 1))
        for place in np.argsort(apart[firsts, seconds])[:_MOST_PAIRS]:
            one, other = firsts[place], seconds[place]
            near.append((apart[one, other], int(group[one]), int(group[other])))
    tries = _ties_by_chance([own for own in profiles if own], _pairs(map(len, groups)))
    for _, one, other in sorted(near)[:_MOST_PAIRS]:
        if max(_chance(arms, one, other), _chance(arms, other, one)) * tries < _LEVEL:
            found.append((one, other))
    return sorted(set(found))


def _pairs(counts: Iterable[int]) -> int:
    return sum(count * (count - 1) // 2 for count in counts)


def _ties_by_chance(profiles: Sequence[Profile], seen: int) -> float:
    """Return how many honest pairs may share a profile, from how often each part is shared."""
    if not seen:
        return 0
    sizes = np.array([own.people for own in profiles])
    # The suspects' own tie is left out. A size within half of another could have fallen on it.
    near = np.searchsorted(np.sort(sizes), 1.5 * sizes) - np.searchsorted(np.sort(sizes), sizes) - 1
    expected = max(_pairs(Counter(sizes).values()) - 1, near @ np.minimum(ROUNDED_TO / sizes, 1))
    for name in sorted({name for own in profiles for name in own.numbers}):
        ties = _pairs(Counter(own.numbers.get(name) for own in profiles).values())
        expected *= ties / _pairs([len(profiles)])
    return float(max(expected, seen - 1, _FEWEST_TIES))


def _equal(values: Array) -> Iterator[tuple[int, int]]:
    """Pair each site with the first that has its values, but for the order of a sum."""
    order = np.argsort(values @ np.random.default_rng(0).random(values.shape[1]))
    steps = np.abs(np.diff(values[order], axis=0)).max(axis=1)
    is_new = steps > 1e-11 * np.abs(values[order[1:]]).max(axis=1)
    for run in np.split(order, 1 + np.flatnonzero(is_new)):
        first, *rest = sorted(run.tolist())
        yield from ((first, other) for other in rest)


def _is_telling(reading: Reading, site: int) -> bool:
    """Small sites with few features can have the same counts, and so the same values."""
    own = reading.values[site, reading.has_value[site]]
    if len(own) == len(reading.weights) == 1:  # a mean of whole or rounded numbers is a fraction
        size = 10_000 if reading.sizes is None else int(reading.sizes[site])
        fraction = Fraction(own[0]).limit_denominator(min(1000 * size, 10**6))
        return bool(abs(fraction - own[0]) > 4e-15 * max(abs(own[0]), 1))
    if not len(own) or np.ptp(own) <= 1e-6 * abs(own[0]):
        return False
    if np.isnan(curves := reading.curves[site]).any():
        return len(np.unique((own / np.ptp(own)).round(6))) >= _INTRICATE
    return len(_directions(curves)) >= _INTRICATE


def _directions(curves: Curves) -> Array:
    """Return those in which the curves vary by more than their rounding, the widest first."""
    _, sizes, directions = np.linalg.svd(curves.astype(np.float64), full_matrices=False)
    return np.asarray(directions[sizes > 0.01 * sizes[0]])


def _chance(arms: Sequence[Reading], one: int, other: int) -> float:
    """Return the chance that other people would give values so near, by Hotelling's test.

    One site's curves choose the directions and the other's measure them, or noise would do both.
    """
    gap = np.concatenate(
        [(own.values[one] - own.values[other]) * own.has_value[[one, other]].all(0) for own in arms]
    )
    choosing, measuring = (np.hstack([own.curves[site] for own in arms]) for site in (one, other))
    n_curves = len(measuring)
    directions = _directions(choosing)[: min(_MOST_DIRECTIONS, n_curves // 2)]
    draws, count = measuring @ directions.T, len(directions)
    if not count or np.linalg.matrix_rank(draws) < count:
        return 1.0
    distance = directions @ gap @ np.linalg.solve(2 * draws.T @ draws, directions @ gap)
    # Counts are whole, so being within half a person of each other is as near as sites can be.
    sizes = arms[0].sizes
    step = 0 if sizes is None else len(arms) / (2 * sizes[one])
    variance = np.fmin.reduce([own.own_variances[other] for own in arms])
    grain = np.fmin(step**2 / (2 * variance), 0.25)
    distance = max(distance, grain * count)
    left = n_curves - count + 1
    return float(fdtr(count, left, distance * left / (count * n_curves)))
