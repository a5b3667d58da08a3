"""People with outcomes, as numbers."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from metahunt.protocol.analysis.feature import made_from, source_columns
from metahunt.protocol.analysis.question import Feature, Question
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice
from metahunt.support.text import label_key


@dataclass(frozen=True, repr=False)  # a repr would put rows into tracebacks and logs
class Rows:
    """`table` holds the question's columns, and then any that only its criteria name.

    Levels stand as their places, and NaN is missing. A number that has cuts is not yet cut.
    `columns` has the site's own names.
    `person` numbers each row's person from 0, and `ids` lists their ids if a column has them.
    `written` holds, by a coded column's place, the file's own spellings and each row's among them.
    `left_out` counts the rows that are ineligible, of unknown eligibility, unusable and incomplete.
    """

    table: Array
    columns: dict[str, Feature]
    question: Question
    person: Indices
    ids: list[str] | None
    notes: list[Notice]
    written: dict[int, tuple[list[str], Indices]] = field(default_factory=dict)
    left_out: tuple[int, ...] = (0, 0, 0, 0)

    @property
    def has_treatment(self) -> bool:
        return self.question.treatment is not None

    @property
    def outcome(self) -> Array:
        """Where the question defines an event, ones and zeros."""
        column, spec = np.ascontiguousarray(self.table[:, 0]), self.question.outcome
        if isinstance(spec.event, list):
            events = set(map(label_key, spec.event))
            is_event = np.array([label_key(level) in events for level in spec.levels or ()], float)
            return np.asarray(is_event[column.astype(np.intp)])
        return spec.event.holds(column).astype(float) if spec.event else column

    @property
    def statuses(self) -> list[Mask]:
        """Who has the event, by each time if there are times."""
        happened = self.outcome == 1
        by_time = [happened & (self.follow_up <= t) for t in self.question.outcome.times or ()]
        return by_time or [happened]

    @property
    def treated(self) -> Array:
        """Each row's arm, from 0 for the control. Without a treatment, all are in that one."""
        return self.table[:, 1].copy() if self.has_treatment else np.zeros(len(self.table))

    @property
    def arms(self) -> list[Mask]:
        treatment, treated = self.question.treatment, self.treated
        return [treated == arm for arm in range(len(treatment.levels) if treatment else 1)]

    @cached_property
    def traits(self) -> Array:
        """The features and the confounders, with numbers cut into their bands."""
        specs = self.question.traits
        cells = self.table[:, 1 + self.has_treatment :][:, : len(source_columns(specs))]
        return made_from(cells, specs)

    @property
    def features(self) -> Array:
        return self.traits[:, : len(self.question.features)]

    @property
    def confounders(self) -> Array:
        return self.traits[:, len(self.question.features) :]

    @property
    def follow_up(self) -> Array:
        """The time or the exposure, and ones where there is neither."""
        if not self.question.outcome.follow_up:
            return np.ones(len(self.table))
        return self.table[:, len(self.question.columns) - 1]

    @property
    def exposure(self) -> Array:
        is_rate = self.question.outcome.kind == "rate"
        return self.follow_up if is_rate else np.ones(len(self.table))

    @property
    def n_people(self) -> int:
        return len(self.table if self.ids is None else self.ids)

    def people_in(self, members: Mask) -> int:
        return int(np.count_nonzero(np.bincount(self.person[members])))

    def of(self, members: Mask) -> "Rows":
        """Return some of the rows, with their people numbered anew."""
        kept, person = np.unique(self.person[members], return_inverse=True)
        ids = None if self.ids is None else [self.ids[place] for place in kept]
        written = {n: (words, own[members]) for n, (words, own) in self.written.items()}
        return replace(self, table=self.table[members], person=person, ids=ids, written=written)

    def rows_for(self, people: int) -> int:
        """Return how many rows are sure to come from that many different people."""
        return int(np.sort(np.bincount(self.person))[::-1][: people - 1].sum()) + 1
