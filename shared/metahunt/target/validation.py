"""A target model against the target's own rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.learners.survival import chance_of_follow_up
from metahunt.method import links
from metahunt.method.options import level
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.arrays import Array, Mask
from metahunt.support.notices import Notice
from metahunt.target import scores
from metahunt.target.evaluating import linear_values
from metahunt.target.own_rows import Cases

if TYPE_CHECKING:
    from metahunt.report.figures.canvas import Figure

_FEWEST_ROWS, _PEOPLE_A_GROUP = 10, 25
_ENDS = ["estimate", "lower", "upper"]
# The measures that set a prediction against what was seen, under what they compare.
COMPARISONS = {
    "level": ("predicted", "observed", "observed less predicted"),
    "effect": ("predicted effect", "observed effect", "observed less predicted effect"),
}


@dataclass(frozen=True, repr=False)
class Validation:
    """`table` has an estimate and its ends for each `measure`, by time and arm where there are any.

    `groups` holds what the `figure` draws: people in order of their predictions. `used_in_update`
    says if some of the rows updated the model, and is None if rows are too alike to tell.
    """

    table: pd.DataFrame
    groups: pd.DataFrame
    n_people: int
    alpha: float
    used_in_update: bool | None
    notes: list[Notice]
    quantity: str

    @property
    def notices(self) -> list[Notice]:
        return self.notes

    @cached_property
    def figure(self) -> "Figure":
        """The calibration plot, as a matplotlib figure."""
        from metahunt.report.figures.of_validation import plot_calibration

        return plot_calibration(self.groups, self.quantity, self.alpha)

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.3g}".format, na_rep="")
        head = f"{self.quantity}: {self.n_people:,} people, with {level(self.alpha)} intervals"
        return "\n".join([head, table, *self.notes])


def validate_on(
    document: ModelDocument, cases: Cases, alpha: float, reused: tuple[bool | None, Notice | None]
) -> Validation:
    if not cases.usable.any():
        raise InputError(" ".join(["No row has both an outcome and a prediction.", *cases.notes]))
    question, lines, groups = document.question, [], []
    linear = linear_values(document, cases.rows.features)
    for place, time in enumerate(question.outcome.times or [None]):
        if cases.usable[:, place].any():
            check = _Check(document, cases, place, linear[..., place], alpha)
            lines += [[time, *line] for line in check.lines()]
            groups += [[time, *group] for group in check.groups()]
    table = pd.DataFrame(lines, columns=["time", "arm", "measure", *_ENDS])
    unused = ["time"] * (not question.outcome.times) + ["arm"] * (not document.arms)
    table = table.drop(columns=unused)
    notes = list(cases.notes)
    if note := reused[1]:
        remedy = "Such rows make it look better than it is, so check it on others."
        notes.insert(0, note.reworded(f"{note} {remedy}"))
    if table["estimate"].isna().any():
        text = (
            "A measure is empty where the people, their events or their predictions' spread are "
            "too few."
        )
        notes.append(Notice("measure_empty", text))
    frame = pd.DataFrame(groups, columns=["time", "people", "predicted", *_ENDS])
    people = cases.rows.people_in(np.asarray(cases.usable.any(axis=1)))
    return Validation(table, frame, people, alpha, reused[0], notes, question.quantity)


@dataclass(frozen=True, repr=False)
class _Check:
    """The rows at one time. `linear` (rows, arms) holds their predictions on the link's scale."""

    document: ModelDocument
    cases: Cases
    time: int
    linear: Array
    alpha: float

    @property
    def used(self) -> Mask:
        return self.cases.usable[:, self.time]

    @cached_property
    def weights(self) -> Array:
        return self.cases.weights * self.cases.rows.exposure

    @cached_property
    def means(self) -> Array:
        bounds = self.document.question.bounds or (None, np.inf)
        return links.mean_at(self.document.link, self.linear).clip(*bounds)

    def own(self, by_arm: Array) -> Array:
        arm = self.cases.arm if self.document.arms else 0
        return np.asarray(by_arm[np.arange(len(by_arm)), arm])

    def lines(self) -> Iterator[list[Any]]:
        if self.document.question.estimand == "cate":
            predicted = self._average(self.means[:, 0], self.used)
            yield from self._compared("", "effect", self._effect(1, self.used), predicted)
            return
        yield from self._levels("all", self.used)
        yield from (["all", *line] for line in self._agreement())
        for number, arm in enumerate(self.document.arms):
            if (members := self.used & (self.cases.arm == number)).any():
                yield from self._levels(arm, members)
            if number and members.any():
                predicted = self._average(self.means[:, number] - self.means[:, 0], self.used)
                yield from self._compared(arm, "effect", self._effect(number, self.used), predicted)

    def groups(self) -> Iterator[list[float]]:
        is_effect, predicted = self.document.question.estimand == "cate", self.own(self.means)
        most = 10 if len(self.document.blocks) == 1 else 5
        count = np.clip(self.used.sum() // (_PEOPLE_A_GROUP * (1 + 3 * is_effect)), 2, most)
        edges = np.unique(np.quantile(predicted[self.used], np.arange(1, count) / count))
        group = np.searchsorted(edges, predicted)
        for number in np.unique(group[self.used]):
            members = self.used & (group == number)
            seen = self._effect(1, members) if is_effect else self._observed(members)
            yield [int(members.sum()), self._average(predicted, members), *seen]

    def _average(self, values: Array, members: Mask) -> float:
        return float(np.average(values[members], weights=self.weights[members]))

    def _given(self, members: Mask) -> tuple[Array, Array, Any]:
        outcomes, person = self.cases.outcomes[members, self.time], self.cases.rows.person[members]
        return outcomes, self.weights[members], person

    def _observed(self, members: Mask) -> scores.Ends:
        rows, followed = self.cases.rows, None
        if times := rows.question.outcome.times:
            followed = int((rows.follow_up[members] >= times[self.time]).sum())
        link = rows.question.outcome.link  # its own, since a model of an effect has none
        return scores.observed(link, *self._given(members), self.alpha, followed)

    def _levels(self, arm: str, members: Mask) -> Iterator[list[Any]]:
        predicted = self._average(self.own(self.means), members)
        return self._compared(arm, "level", self._observed(members), predicted)

    def _compared(
        self, arm: str, what: str, seen: scores.Ends, predicted: float
    ) -> Iterator[list[Any]]:
        ends = (predicted, np.nan, np.nan), seen, np.subtract(seen, predicted)
        return ([arm, name, *own] for name, own in zip(COMPARISONS[what], ends, strict=True))

    def _effect(self, arm: int, members: Mask) -> scores.Ends:
        """The site's own estimate, adjusted where the arms were not randomised."""
        sides = [members & (self.cases.arm == own) for own in (arm, 0)]
        if min(side.sum() for side in sides) < 2:
            return scores.NOTHING
        if self.document.question.outcome.kind != "mean":
            return scores.difference(*map(self._observed, sides))
        one, first, n = scores.mean_and_error(*self._given(sides[0]))
        other, second, m = scores.mean_and_error(*self._given(sides[1]))
        return scores.around(one - other, float(np.hypot(first, second)), min(n, m), self.alpha)

    def _agreement(self) -> Iterator[list[Any]]:
        link, used = self.document.link, self.used
        values, weights, person = self._given(used)
        predicted, events = self.own(self.means)[used], self.cases.rows.statuses[self.time][used]
        has_rows = is_enough = len(values) >= _FEWEST_ROWS
        if link == "logit":
            is_enough &= min(events.sum(), (~events).sum()) >= scores.FEWEST_EVENTS
        given = link, self.own(self.linear)[used], values, weights, person, self.alpha
        slope = scores.calibration_slope(*given) if is_enough else scores.NOTHING
        yield ["calibration slope", *slope]
        found = dict.fromkeys(["AUC", "Brier score"] if link == "logit" else ["R²"], scores.NOTHING)
        if link != "logit" and is_enough:
            measure = scores.r_squared(predicted, values)
            found["R²"] = scores.resampled(measure, weights, person, self.alpha)
        if link == "logit":
            given_known = predicted, events, weights * self._known()[used], person, self.alpha
            if is_enough:
                found["AUC"] = scores.auc_with_ends(*given_known)
            if has_rows:
                found["Brier score"] = scores.brier_with_ends(*given_known, self._observed(used))
        yield from ([name, *ends] for name, ends in found.items())

    def _known(self) -> Array:
        """Weigh those whose status is known by their inverse chance of that, and others by 0."""
        rows, found = self.cases.rows, np.ones(len(self.linear))
        if times := rows.question.outcome.times:
            until = np.minimum(rows.follow_up, times[self.time])
            for arm in filter(np.any, rows.arms):
                given = rows.follow_up[arm], rows.outcome[arm] == 1, until[arm]
                chance = chance_of_follow_up(*given)
                found[arm] = 1 / np.maximum(chance, 1e-9)
            found *= rows.statuses[self.time] | (rows.follow_up >= times[self.time])
        return found
