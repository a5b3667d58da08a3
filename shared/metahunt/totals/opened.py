"""Totals once they are opened: their checks, and the stand-ins that go with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.errors import InputError
from metahunt.support.arrays import Array
from metahunt.totals import stand_ins
from metahunt.totals.choice import Choice, entries_of
from metahunt.totals.layout import Blocks, Layout
from metahunt.totals.masks import LARGEST_SUM

_MOST_PEOPLE = 1e11
_OF_PEOPLE = ("pairs", "above", "at_least", "events", "leave_after", "followed_to")


@dataclass(frozen=True, eq=False)
class Totals:
    """`entries` are those that the `choice` opens.

    `stand_ins` has the traits and a span of time. Their `weights`, by arm, are of the people at the
    start, and `exposures` of their time at risk. A rate has just the second, and uses it for both.
    """

    layout: Layout
    choice: Choice
    entries: Array
    stand_ins: Array
    weights: Array
    exposures: Array

    @cached_property
    def sums(self) -> Blocks:
        return blocks_of(self.layout, self.choice, self.entries)

    @property
    def people(self) -> Array:
        """By arm."""
        return self.sums["pairs"][0, :, 0, 0]

    @property
    def events(self) -> Array:
        """By arm, and NaN where the outcome is closed. Of a mean, there are none."""
        return self.sums["level_outcomes"][:, 0] + (np.nan if self.layout.kind == "mean" else 0)

    @cached_property
    def columns(self) -> Array:
        return columns_of(self.layout, self.choice, self.stand_ins)

    @property
    def inflation(self) -> Array:
        """By arm, what weights multiply a variance by."""
        return self.sums["squared_weights"] / np.maximum(self.sums["pairs"][-1, :, 0, 0], 1e-300)

    @property
    def worth(self) -> float:
        """As many people without weights would tell as much."""
        return float(
            self.sums["pairs"][-1, :, 0, 0].sum() ** 2 / self.sums["squared_weights"].sum()
        )

    @cached_property
    def cuts(self) -> list[int]:
        """The places of the open cuts of time, but for the last, where follow-up ends."""
        layout = self.layout
        return [own - layout.n_columns for own in self.choice.columns if own in layout.steps]

    def by_span(self, arm: int, *, is_crude: bool = False) -> Array:
        """Return (3, spans): the events, the exposure, and the sum of the events' times."""
        sums, spans = self.sums, [0, *(cut + 1 for cut in self.cuts)]
        if is_crude and "unweighted" in sums:
            later = sums["unweighted"][arm][:, spans]
        else:
            own = [0, *(cut + self.layout.n_columns for cut in self.cuts)]
            times = sums["event_times"][arm, spans] if self.layout.times else [0]
            later = np.array([sums["outcomes"][arm, own], sums["exposed"][arm, 0, own], times])
        return np.asarray(-np.diff(later, append=0).clip(None, 0))

    def products(self, name: str) -> Array:
        """Return (arms, columns, columns). Only the exposure's have the steps."""
        return _open_part(self.sums[name], self.choice)


def blocks_of(layout: Layout, choice: Choice, entries: Array) -> Blocks:
    """What is closed is NaN."""
    every = np.full(layout.n_entries, np.nan)
    every[entries_of(layout, choice)] = entries
    return layout.unpack(every)


def columns_of(layout: Layout, choice: Choice, people: Array) -> Array:
    """Return the open columns of people whose last trait is their span of time."""
    plain = [own for own in choice.columns if own < layout.n_columns]
    steps = people[:, -1:] > np.arange(len(choice.columns) - len(plain))
    return np.column_stack([layout.columns_of(people[:, :-1])[:, plain], steps])


def with_stand_ins(layout: Layout, choice: Choice, entries: Array) -> Totals:
    check(layout, sums := blocks_of(layout, choice, entries))
    people, odds = stand_ins.draw(layout, choice, sums)
    columns, sizes = columns_of(layout, choice, people), sums["pairs"][0, :, 0, 0]

    def weighed(name: str) -> Array:
        found = np.zeros_like(odds)
        for arm, products in enumerate(_open_part(sums[name], choice)):
            start = odds[arm]
            if np.isnan(products).any():
                continue
            if name == "exposed":
                later = products[0, [0, *np.flatnonzero(np.isin(choice.columns, layout.steps))]]
                start = start * -np.diff(later, append=0).clip(None, 0)[people[:, -1].astype(int)]
            found[arm] = stand_ins.weigh(columns[:, : len(products)], start, products, sizes[arm])
        return found

    found = [weighed(name) for name in ("products", "exposed") if name in sums]
    return Totals(layout, choice, entries, people, found[0], found[-1])


def _open_part(products: Array, choice: Choice) -> Array:
    own = [column for column in choice.columns if column < products.shape[-1]]
    return products[:, own][:, :, own]


def check(layout: Layout, sums: Blocks) -> None:
    """Refuse sums that no people could have. They may be the counts alone, or have closed parts."""
    people = sums["pairs"][0, :, 0, 0]
    if any((own >= LARGEST_SUM).any() for own in sums.values()) or people.sum() > _MOST_PEOPLE:
        raise absurd("they are still masked")
    counts = [sums[name][0].reshape(layout.arms, -1) for name in _OF_PEOPLE if name in sums]
    if any((np.abs(own - own.round()) > 1e-6).any() for own in [*counts, sums["flow"]]):
        raise absurd("a count is not a whole number")
    bounded = [*counts, sums["powers"][0], sums["pairs"][-1]]
    if layout.kind != "rate" and "outcomes" in sums:
        names = ("level_outcomes", "products", "exposed", "outcomes", "spreads", "unweighted")
        bounded += [sums[name] for name in names if name in sums]
    most = people[:, None] * (1 + 1e-9) + 1e-6
    if (people < 1).any() or any((own.reshape(layout.arms, -1) > most).any() for own in bounded):
        raise absurd("a sum is larger than its people could give")
    for arm in range(layout.arms if "outcomes" in sums else 0):
        squares = [sums[name][arm] for name in ("products", "exposed") if name in sums]
        if layout.kind in ("mean", "risk"):
            side = sums["outcomes"][arm]
            squares = [np.block([[squares[0], side[:, None]], [side, sums["spreads"][arm, 0]]])]
        for square in squares:
            own = square[np.ix_(*[~np.isnan(np.diag(square))] * 2)]
            if own.size and np.linalg.eigvalsh(own)[0] < -1e-8 * (1 + np.trace(own)):
                raise absurd("the products contradict each other")


def absurd(finding: str) -> InputError:
    return InputError(
        f"The totals fail their checks: {finding}. A site sent false sums, or a mask is wrong, so "
        "they give no answer. Have the sites upgrade and check their agents, and publish the "
        "analysis again under a new name.",
        code="invalid_totals",
    )
