"""What a table is, and what all of them need to know."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from metahunt.answers.fit import Fit
from metahunt.answers.results import Results
from metahunt.answers.totals.asking import OpenTotals
from metahunt.errors import InputError
from metahunt.method.options import Scale
from metahunt.populations.strata import Answered, answer_each
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.notices import Notice

ENDS = ("estimate", "lower", "upper")


@dataclass(frozen=True)
class Table:
    """A row has None where there is no number, and the `notices` say why."""

    rows: list[dict[str, Any]]
    notices: list[Notice] = field(default_factory=list)

    @classmethod
    def of(
        cls, source: str, rows: Iterable[Mapping[str, Any]], notices: Iterable[Notice] = ()
    ) -> "Table":
        plain = [{name: _plain(cell) for name, cell in row.items()} for row in rows]
        return cls([row | {"source": source} for row in plain], list(dict.fromkeys(notices)))


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def needs(what: str) -> InputError:
    return InputError(f"It needs {what}.", code="table_absent")


@dataclass(frozen=True, eq=False)
class Paper:
    """A fit, and how its tables compare the arms. Where both sources can give one, totals do."""

    fit: Fit
    scale: Scale = "difference"
    alpha: float = 0.05

    @property
    def question(self) -> Manifest:
        assert self.fit.subject.question
        return self.fit.subject.question

    @property
    def source(self) -> str:
        return "totals" if self.fit.totals else "releases"

    @property
    def opened(self) -> OpenTotals:
        if not self.fit.totals:
            raise needs(
                "the opened totals" if self.question.totals else "an analysis with [totals]"
            )
        return self.fit.totals

    @property
    def arms(self) -> list[str | None]:
        return [*self.question.treatment.levels] if self.question.treatment else [None]

    @cached_property
    def results(self) -> Results[Fit]:
        return Results(self.fit, api.Query(alpha=self.alpha), of_totals=bool(self.fit.totals))

    @cached_property
    def time(self) -> float | None:
        """The one to which a table keeps, if it has room for only one."""
        if self.fit.totals:
            return max(
                self.fit.totals.totals.choice.times or self.fit.subject.strata.times, default=None
            )
        return self.results.followed.lead

    def comparisons(
        self, time: float | None, within: Mapping[str, Any] = {}
    ) -> dict[str, NamedFunctional]:
        """Return each arm against the control."""
        strata, treatment = self.fit.subject.strata, self.question.treatment
        if not treatment:
            raise needs("an analysis with a treatment")
        if not strata.arm:  # the function is the effect itself
            conditions = dict(within) | ({strata.time: time} if strata.time else {})
            return {
                treatment.levels[1]: GridFunctional(subgroup=conditions) if conditions else "mean"
            }
        then = strata if time is None else replace(strata, times=(time,))
        every = then.questions(self.scale, within=within)
        return {str((own.subgroup or {})[strata.arm]): own for own in every if own.versus}

    def ask(self, functional: NamedFunctional) -> Answered[Any]:
        return answer_each([functional], self.results.summary)[0]


def ends_of(found: object) -> dict[str, float | None]:
    return {name: getattr(found, name, None) for name in ENDS}


def notices_of(answers: Iterable[Answered[Any]]) -> list[Notice]:
    said = (own.found.warnings if own.found else [own.refusal] for own in answers)
    return [notice for own in said for notice in own if notice]
