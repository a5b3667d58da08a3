"""What an opening shows, as a choice of columns and arms, and as the layout's entries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.errors import InputError
from metahunt.support.arrays import Mask
from metahunt.totals.layout import CUTS, LATTICES, Layout


@dataclass(frozen=True)
class Minimums:
    min_sites: int = 3
    min_people: int = 30
    min_arm: int = 10
    min_level: int = 10
    min_difference: int = 10
    min_events: int = 3


@dataclass(frozen=True)
class Choice:
    """What is opened: the products of `columns`, and in `arms` those of the outcome too.

    Tables also get the counts of `marks`, and by trait a number's moments and counts at `cuts`.
    The people at closed levels count with the `commonest`, which is given by trait. In a `blurred`
    trait they are too many for that level to get an estimate. Only `times` have answers.
    `lattices` gives the step of each number that comes in steps.
    """

    columns: list[int]
    marks: list[int]
    cuts: dict[int, list[int]]
    commonest: dict[int, int]
    blurred: list[int]
    arms: list[int]
    times: list[float]
    lattices: dict[int, float]


def entries_of(layout: Layout, choice: Choice) -> Mask:
    """Return which of the layout's entries are opened."""
    _check(layout, choice)
    blocks, arms, plain = layout.zeros(), choice.arms, np.array(choice.columns)
    plain = plain[plain < layout.n_columns]
    blanks = [
        own[-1] for n, own in enumerate(layout.marks) if choice.commonest.get(n) != len(own) - 1
    ]
    blocks["flow"][:] = blocks["squared_weights"][:] = blocks["pairs"][..., 0, 0] = 1
    blocks["pairs"][0, :, 0, choice.marks + blanks] = 1
    for place, trait in enumerate(layout.numbers):
        blocks["powers"][0, :, place, :2] = trait in choice.cuts
        blocks["above"][0, :, place, choice.cuts.get(trait, [])] = 1
    blocks["events"][0, arms] = blocks["spreads"][arms] = 1
    blocks["powers"][0, arms, -1, :2] = layout.kind == "mean"
    blocks["level_outcomes"][np.ix_(np.array(arms, int), plain[plain < layout.n_marks])] = 1
    blocks["outcomes"][np.ix_(arms, choice.columns)] = 1
    if layout.kind != "rate":
        blocks["products"][:, plain[:, None], plain] = 1
    if "exposed" in blocks:
        blocks["exposed"][np.ix_(arms, choice.columns, choice.columns)] = 1
    cuts = [own - layout.n_columns for own in choice.columns if own in layout.steps]
    spans = [0, *(cut + 1 for cut in cuts)]
    if "unweighted" in blocks:
        blocks["unweighted"][np.ix_(np.array(arms, int), np.arange(3), np.array(spans))] = 1
    if "margins" in blocks:
        blocks["margins"][:, plain] = 1
    if layout.times:
        for name in ("leave_after", "followed_to"):
            blocks[name][0][np.ix_(arms, [*cuts, -1])] = 1
        blocks["event_times"][np.ix_(arms, spans)] = 1
    return layout.pack(blocks) > 0


def _check(layout: Layout, choice: Choice) -> None:
    levelled = [trait for trait, count in enumerate(layout.levels) if count]
    lists: list[tuple[Sequence[float], Iterable[float]]] = [
        (choice.columns, range(layout.steps.stop)),
        (choice.marks, range(1, layout.n_marks)),
        (choice.arms, range(layout.arms)),
        (choice.times, layout.times),
        (choice.blurred, levelled),
        (sorted(choice.cuts), layout.numbers),
        (sorted(set(choice.lattices.values())), LATTICES),
        *((own, range(len(CUTS))) for own in choice.cuts.values()),
    ]
    if not (
        all(list(own) == sorted(set(own) & set(allowed)) for own, allowed in lists)
        and choice.columns[:1] == [0]
        and sorted(choice.commonest) == levelled
        and all(0 <= own <= layout.levels[trait] for trait, own in choice.commonest.items())
    ):
        raise InputError(
            "The opening names entries that this analysis does not have. Open it again with a "
            "current MetaHunt.",
            code="invalid_opening",
        )
