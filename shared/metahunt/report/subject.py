"""What a page is about: a fit, and perhaps some targets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from metahunt.answers import queries
from metahunt.answers.quantity import Finding
from metahunt.answers.wording import functional_name
from metahunt.method.options import Scale
from metahunt.method.summary.overall import Summary
from metahunt.populations.on_the_grid import balances_the_grid, drawn_grid_warnings
from metahunt.populations.strata import Answered, answer_for_each
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.report.figures.gallery import Figures, numbered
from metahunt.support.arrays import Array

MOST_TARGETS_DRAWN = 6


@dataclass(frozen=True, eq=False)
class Subject:
    """`question` is None for work with no coordinator. `digests` identify what the fit rests on,
    and `releases` each site's part of it."""

    title: str
    question: Manifest | None
    figures: Figures
    summary: api.FitSummary
    options: api.FitOptions
    made_at: datetime
    software: str
    warnings: Sequence[str]
    digests: Mapping[str, str]
    releases: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_of_the_consortium(self) -> bool:
        """Whether means are by default over the people of the sites that took part."""
        given = self.summary.population, self.options.grid_weights or self.options.population
        return self.question is not None and balances_the_grid(self.question, *given)

    def questions(self, query: api.Query) -> list[GridFunctional]:
        """Return what a table by arm holds: differences, and ratios where values have them."""
        if not self.figures.strata:
            return []
        bounds = self.figures.model.sites.bounds
        scales: list[Scale] = (
            ["difference", "ratio"] if bounds and bounds[0] >= 0 else ["difference"]
        )
        if isinstance(query.functional, GridFunctional) and query.functional.scale not in scales:
            scales.append(query.functional.scale)
        return self.figures.strata.questions(*scales)

    def overall(self, query: api.Query, functional: NamedFunctional) -> Finding:
        """Return the sites' summary. Several parts of a page ask for the same one."""
        request = query.summary_request().model_copy(update={"functional": functional})
        if (key := request.model_dump_json()) not in self._summaries:
            figures = self.figures
            found = queries.pooled(figures.model, request, figures.points, figures.names)
            self._summaries[key] = found
        return self.finding(functional, self._summaries[key])

    @cached_property
    def _summaries(self) -> dict[str, Summary]:
        return {}

    def finding(self, functional: NamedFunctional, found: Summary | api.Prediction) -> Finding:
        return Finding(self.called(functional), self.figures.quantity_of(functional), found)

    def compared(self, functional: NamedFunctional) -> tuple[str, ...]:
        """Name the arm and the control, if the functional is one against the other."""
        terms, arm = self.figures.terms, self.figures.strata.arm
        versus = getattr(functional, "versus", None)
        if terms.is_effect and not versus:
            return tuple(reversed(list(terms.arms.values())))
        if versus and arm and self._is_usual(functional):
            return terms.arm(getattr(functional, "subgroup", {})[arm]), terms.arm(versus[arm])
        return ()

    def called(self, functional: NamedFunctional) -> str:
        """Say what a functional is of, as in "aspirin against no aspirin, by 90 days"."""
        parts = [" against ".join(self.compared(functional))]
        if isinstance(functional, GridFunctional) and self._is_usual(functional):
            own: dict[str, Any] = dict(functional.subgroup or {})
            if functional.versus:
                own.pop(self.figures.strata.names[0])
            parts.append(self.figures.called(own))
        elif isinstance(functional, GridFunctional):
            parts.append(functional_name(functional, self.figures.labels))
        return ", ".join(filter(None, parts))

    def _is_usual(self, functional: NamedFunctional) -> bool:
        """Say if it is a whole arm at one time, or that against the control."""
        if not (self.figures.strata and isinstance(functional, GridFunctional)):
            return False
        return functional in self.figures.strata.questions(functional.scale)

    def grid_warnings(self, query: api.Query) -> list[str]:
        options = self.options
        given = (
            query.target_weights or query.population or options.grid_weights or options.population
        )
        if self.question is None:
            return []
        return drawn_grid_warnings(self.question, self.summary.population, given, query.functional)

    def taken_over(self, query: api.Query, *, of_targets: bool = True) -> str:
        """Return a clause that says over whom the query averages, if it does."""
        if getattr(query.functional, "at", None) or not self.figures.features:
            return ""
        if query.target_weights or query.population:
            return ", for the population that was given"
        if self.options.grid_weights or self.options.population:
            return ", for the population that was given for the fit"
        if self.question and self.is_of_the_consortium:
            sources = {spec.source for spec in self.question.covariates.values()}
            is_moved = of_targets and bool(sources & self.question.features.keys())
            moved = ", moved to the new site's own means and shares" * is_moved
            return f", for the mix of people at all the sites together{moved}"
        is_even = not np.ptp(self.figures.model.sites.grid_weights)
        return (
            ", with all the grid's points counting the same"
            if is_even
            else ", by the grid's weights"
        )


@dataclass(frozen=True)
class Truth:
    """A simulated target's function on the grid, and its mean."""

    values: Array
    mean: float


@dataclass(frozen=True)
class Target:
    """`prediction` is of one number, with its conformal interval. `of_truth` has the other.

    `by_arm` answers the subject's questions, with intervals for the truth if the fit has them.
    """

    name: str
    covariates: Mapping[str, float | str]
    prediction: api.Prediction
    of_truth: api.Prediction | None
    truth: Truth | None = None
    by_arm: Sequence[Answered[api.Prediction]] = ()

    @property
    def leading(self) -> api.Prediction:
        """The prediction whose interval a page gives first. `covered` says what that is for."""
        return self.of_truth or self.prediction

    @property
    def covered(self) -> str:
        return "the site's true value" if self.of_truth else "what the site's own study would find"


def one_number(query: api.Query) -> api.Query:
    """A page tabulates one number a target, so the mean stands in for a whole function."""
    asked = {name: getattr(query, name) for name in api.Query.model_fields}
    return api.Query(**asked | {"functional": query.functional or "mean", "band": False})


def as_targets(
    subject: Subject,
    names: Sequence[str] | None,
    covariates: Sequence[Mapping[str, float | str]],
    query: api.Query,
    predict: Callable[[api.Query, slice], list[api.Prediction]],
) -> list[Target]:
    """`predict` answers a query for some of the targets."""
    query = one_number(query)
    found = queries.both_intervals(query, lambda asked: predict(asked, slice(None)))
    rows = zip(names or numbered("Target", len(found)), covariates, found, strict=True)
    targets = [Target(name, own, *both) for name, own, both in rows]
    cover = {"cover": "truth", "adapt": None} if targets[0].of_truth else {"cover": "estimate"}

    def ask(functional: GridFunctional, some: slice) -> list[api.Prediction]:
        return predict(query.model_copy(update=cover | {"functional": functional}), some)

    if subject.figures.strata:
        tables = answer_for_each(subject.questions(query), len(targets), ask)
        for place, by_arm in enumerate(tables):
            targets[place] = replace(targets[place], by_arm=by_arm)
    return targets
