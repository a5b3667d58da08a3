"""Which entries may be opened. Each rule only drops entries, and holds in every arm."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from metahunt.support.arrays import Array
from metahunt.totals.choice import Choice, Minimums
from metahunt.totals.layout import COUNTED_TWICE, CUTS, HINGED, LATTICES, Blocks, Layout

PEOPLE_A_COLUMN = 10
_MOST_HINGES = 3
_MOST_BLUR = 0.2  # of the people who count with the commonest level


def choose(layout: Layout, counts: Blocks, least: Minimums, has_releases: bool) -> Choice:
    marks, commonest = _marks(layout, counts, least, has_releases)
    cuts, lattices = dict[int, list[int]](), dict[int, float]()
    hinges, numbers = [], layout.numbers.items()
    # Sums with and without the exposure would differ by the few for whom it is not the usual one.
    if layout.kind == "rate" and _is_nearly_constant(counts, -1, _people(counts), least.min_events):
        marks, numbers = [], {}.items()
    for trait, own in _most_needed_first(layout, numbers):
        place, fewest = list(layout.numbers).index(trait), least.min_level
        known = _people(counts) - counts["pairs"][..., 0, layout.marks[trait][-1]]
        others = [*marks, *(layout.n_marks + list(layout.numbers).index(n) for n in cuts)]
        if _is_nearly_constant(counts, place, known, fewest) or _has_twin(
            counts, place, others, fewest
        ):
            continue
        chosen, cuts[trait] = _cuts(counts, place, known, fewest)
        hinges.append([own[1 + HINGED.index(cut)] for cut in chosen])
        is_on = counts["off_lattice"][:, place].sum(axis=0) == 0
        lattices |= {trait: LATTICES[is_on.argmax()]} if is_on.any() else {}
    straight = marks + [layout.numbers[trait].start for trait in cuts]
    own_steps, spare_steps = _steps(layout, counts, least.min_level)
    spare = [own[rank] for rank in range(_MOST_HINGES) for own in hinges if rank < len(own)]
    columns = _within_size(layout, counts, straight, own_steps, spare_steps, spare)
    at_level = counts["pairs"][0, :, 0].sum(axis=0)
    blurred = [
        trait
        for trait, level in commonest.items()
        if at_level[layout.marks[trait][level]]
        < (1 - _MOST_BLUR) * sum(at_level[own] for own in layout.marks[trait] if own not in columns)
    ]
    times = [time for time in layout.times if _has_answer(layout, counts, least, columns, time)]
    arms = _arms(layout, counts, least)
    return Choice(columns, marks, cuts, commonest, blurred, arms, times, lattices)


def _people(counts: Blocks) -> Array:
    return counts["pairs"][..., 0, 0]


def _are_few(people: Array, fewest: int) -> bool:
    """Say if some arm has a few of them, by heads or by weight. Nobody at all shows nothing."""
    return bool(((people > 1e-7) & (people < fewest - 1e-7)).any())


def _marks(
    layout: Layout, counts: Blocks, least: Minimums, has_releases: bool
) -> tuple[list[int], dict[int, int]]:
    """Return the levels and blanks that are open, and each trait's commonest level, which never is.

    What a trait's open levels leave can be worked out, so that group must be safe as well.
    """
    pairs, marks, commonest = counts["pairs"], list[int](), {}
    at_level, seen = pairs[0, :, 0].sum(axis=0), np.zeros((layout.n_marks, 0))

    def is_safe(group: Sequence[int], trait: int) -> bool:
        size = pairs[..., 0, group].sum(axis=-1)[..., None]
        apart = size + pairs[..., 0, :] @ seen - 2 * pairs[..., group, :].sum(axis=-2) @ seen
        sets = np.concatenate([size, apart], axis=-1)
        is_released = has_releases and trait < layout.n_features and layout.levels[trait]
        return not (
            _are_few(sets, least.min_level)
            or _are_few(_people(counts)[..., None] - sets, least.min_level)
            or (
                is_released
                and _are_few(counts["uncovered"][:, group].sum(axis=1), least.min_events)
            )
        )

    for trait, own in _most_needed_first(layout, enumerate(layout.marks)):
        ranked = sorted(own, key=lambda mark: at_level[mark])
        if layout.levels[trait]:
            commonest[trait] = ranked.pop() - own.start
        kept = [mark for mark in ranked if at_level[mark] and is_safe([mark], trait)]
        while (
            layout.levels[trait] and kept and not is_safe([n for n in own if n not in kept], trait)
        ):
            del kept[0]
        groups = [[mark] for mark in kept] + [[mark for mark in own if mark not in kept]]
        new = [
            np.isin(range(layout.n_marks), group)
            for group in groups[: len(kept) + (trait in commonest)]
        ]
        marks, seen = marks + kept, np.column_stack([seen, *new])
    return sorted(marks), dict(sorted(commonest.items()))


def _most_needed_first(
    layout: Layout, traits: Iterable[tuple[int, range]]
) -> list[tuple[int, range]]:
    """Confounders, and then the others in their order."""
    confounders = range(layout.n_features, layout.n_features + layout.n_confounders)
    return sorted(traits, key=lambda own: own[0] not in confounders)


def _is_nearly_constant(counts: Blocks, place: int, known: Array, fewest: int) -> bool:
    """Say if a few people have the number at all, or carry all of its spread.

    That they lie in one sixteenth of the range is not enough, since the range may be wide.
    """
    above = np.concatenate([known[..., None], counts["above"][..., place, :]], axis=-1)
    apart = known + np.diff(above, append=0).min(axis=-1)
    mean, second, third, fourth = np.moveaxis(counts["powers"][..., place, :], -1, 0) / np.maximum(
        known, 1e-9
    )
    variance = second - mean**2
    peak = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    carriers = known * variance**2 / np.maximum(peak, 1e-15)
    is_shared = (apart < fewest) & (variance > 1e-13) & (carriers < fewest)
    # A few blanks, which stand in the middle, would be all that differs.
    is_shared |= (variance <= 1e-13) & (known > 0) & _are_few(_people(counts) - known, fewest)
    return _are_few(known, fewest) or bool(is_shared.any())


def _has_twin(counts: Blocks, place: int, others: list[int], fewest: int) -> bool:
    """Say if a number is, for all but a few, another column in other units.

    `others` are places among the marks, and then the numbers.
    """
    pairs, beside = counts["pairs"][0], counts["beside"]
    n_marks, people = pairs.shape[-1], pairs[:, 0, :1]
    means = np.c_[pairs[:, 0], beside[..., 0]] / people
    squares = np.c_[pairs[:, 0], np.diagonal(beside[..., n_marks:], axis1=1, axis2=2)] / people
    variances, own = (squares - means**2).clip(0), n_marks + place
    covariances = beside[:, place] / people - means * means[:, [own]]
    slopes = covariances / np.maximum(variances, 1e-15)
    left = people * (variances[:, [own]] - slopes * covariances)
    # One person who differs leaves the square of a mark's step, or about a number's variance.
    one = np.where(np.arange(means.shape[1]) < n_marks, slopes**2, variances[:, [own]])
    is_twin = (left > 1e-9 * people * variances[:, [own]]) & (left < (fewest - 1) * one)
    return bool(is_twin[:, others].any())


def _spaced(
    wanted: Iterable[int], above: Array, at_least: Array, fewest: int, chosen: Sequence[int] = ()
) -> list[int]:
    """Return each wanted cut in turn that leaves no few people between any two.

    The counts' last axis runs from a cut below everyone to one at the end.
    People who lie exactly at a cut hide nobody, since a hinge is zero for them.
    """
    found: list[int] = []
    for cut in (cut for cut in wanted if cut not in chosen):
        ends = [0, *sorted(own + 1 for own in [*chosen, *found, cut]), above.shape[-1] - 1]
        near = ends[ends.index(cut + 1) - 1 :][:3]
        between = [
            above[..., low] - beyond[..., high]
            for low, high in pairwise(near)
            for beyond in (above, at_least)
        ]
        if not _are_few(np.array(between), fewest):
            found.append(cut)
    return found


def _cuts(counts: Blocks, place: int, known: Array, fewest: int) -> tuple[list[int], list[int]]:
    """Return a number's cuts with a hinge, from the middle outwards, and all that are counted."""
    above, at_least = (
        np.concatenate([known[..., None], counts[name][..., place, :], 0 * known[..., None]], -1)
        for name in ("above", "at_least")
    )
    below = 1 - above[0, :, 1:-1].sum(axis=0) / max(known[0].sum(), 1)
    inner = [cut for cut in HINGED if 0.02 < below[cut] < 0.98]
    near = (min(inner, key=lambda cut: abs(below[cut] - at)) for at in (0.5, 0.8, 0.2) if inner)
    hinges = _spaced(dict.fromkeys(near), above, at_least, fewest)
    # Where a number has few values, a bent line could vanish at all of them but one person's.
    is_full = (-np.diff(above) >= fewest - 1e-7).all(axis=(0, 1))
    full = (np.r_[0, CUTS] + 1 / 32)[is_full, None]
    while hinges:
        bent = np.c_[full**0, np.maximum(full - np.r_[0, CUTS[hinges]], 0)]
        if len(full) and np.linalg.matrix_rank(bent) == bent.shape[1]:
            break
        hinges.pop()
    return hinges, sorted(hinges + _spaced(range(len(CUTS)), above, at_least, fewest, hinges))


def _leaving(counts: Blocks) -> tuple[Array, Array]:
    """Nothing shows who leaves at the last time, and who stays beyond it."""
    later, followed = (
        np.concatenate([_people(counts)[..., None], counts[name]], axis=-1)
        for name in ("leave_after", "followed_to")
    )
    later[..., -1] = followed[..., -1]
    return later, followed


def _steps(layout: Layout, counts: Blocks, fewest: int) -> tuple[list[int], list[int]]:
    """Return the columns of the analysis's own times, and of spare cuts, the most useful first."""
    if not layout.times:
        return [], []
    cuts, (later, followed) = layout.time_cuts[:-1], _leaving(counts)
    usable = [cut for cut in range(len(cuts)) if not _are_few(later[..., cut + 1], fewest)]
    own = _spaced(
        (cut for cut in usable[::-1] if cuts[cut] in layout.times), later, followed, fewest
    )
    # Each in turn halves, as nearly as it can, the largest group of those who leave.
    left, wanted, ends = later[0].sum(axis=0), [], [0, *(cut + 1 for cut in own), -1]
    rest = [cut for cut in usable if cuts[cut] not in layout.times]
    while rest:
        gaps = [np.abs(left[cut + 1] - left[ends]).min() for cut in rest]
        if not max(gaps):
            break
        wanted.append(rest.pop(int(np.argmax(gaps))))
        ends.append(wanted[-1] + 1)
    spare = _spaced(wanted, later, followed, fewest, own)
    return [layout.steps[cut] for cut in own], [layout.steps[cut] for cut in spare]


def _within_size(
    layout: Layout,
    counts: Blocks,
    straight: list[int],
    own_steps: list[int],
    spare_steps: list[int],
    hinges: list[int],
) -> list[int]:
    """Keep the confounders and the analysis's times first, and hinges and spare cuts last."""
    worth = _people(counts)[-1] ** 2 / np.maximum(counts["squared_weights"], 1e-9)
    room = int(worth.min() / PEOPLE_A_COLUMN + 1e-9)
    columns = own_steps[:room]
    for trait, _ in _most_needed_first(layout, enumerate(layout.marks)):
        own = [column for column in straight if layout.owners[column] == trait]
        if len(columns) + len(own) > room:
            return sorted([0, *columns])
        columns += own
    return sorted([0, *(columns + spare_steps[:3] + hinges + spare_steps[3:])[:room]])


def _has_answer(
    layout: Layout, counts: Blocks, least: Minimums, columns: list[int], time: float
) -> bool:
    if not time > 0:
        return False
    cut = layout.time_cuts.tolist().index(time)
    is_cut = cut == len(layout.steps) or layout.steps[cut] in columns
    return is_cut and bool((counts["followed_to"][0, :, cut] >= least.min_level).all())


def _arms(layout: Layout, counts: Blocks, least: Minimums) -> list[int]:
    """Return the arms in which enough people differ in the outcome."""

    def is_safe(arm: int) -> bool:
        own = {name: counts[name][:, [arm]] for name in counts if name in COUNTED_TWICE}
        people, fewest = _people(own), least.min_events
        if layout.kind == "mean":
            return not _is_nearly_constant(own, -1, people, fewest)
        differ = [own["events"], people - own["events"]]
        if layout.kind == "rate":  # everyone may have had an event
            return bool((differ[0] >= fewest).all()) and not _are_few(differ[1], fewest)
        # Products with and without the exposure differ by those who leave early.
        early = people - own["followed_to"][..., -1] if layout.times else 0 * people
        return bool((np.array(differ) >= fewest - 1e-7).all()) and not _are_few(early, fewest)

    return list(filter(is_safe, range(layout.arms)))
