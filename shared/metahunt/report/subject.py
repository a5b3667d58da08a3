"""What a page is about: a fit, and perhaps some targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from metahunt.arrays import Array
from metahunt.consortium import balances_the_grid
from metahunt.protocol import api
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.question import Question
from metahunt.report.figures.gallery import Figures, numbered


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
        given = self.summary.population, self.options.grid_weights
        return self.question is not None and balances_the_grid(self.question, *given)

    def population(self, query: api.Query, *, of_targets: bool = True) -> str:
        """Say over whom the query averages."""
        if query.target_weights is not None:
            return "the target population that was given"
        if self.options.grid_weights is not None:
            return "the population that was given for the fit"
        if self.question and self.is_of_the_consortium:
            own = of_targets and any(spec.mean_of for spec in self.question.covariates.values())
            return "the consortium's population" + ", moved to each target's own means" * own
        is_even = not np.ptp(self.figures.model.sites.grid_weights)
        return "the grid's points, all counting the same" if is_even else "the weighted grid"


@dataclass(frozen=True)
class Truth:
    """A simulated target's function on the grid, and its mean."""

    values: Array
    mean: float


@dataclass(frozen=True)
class Target:
    """`prediction` is of one number, with its conformal interval. `of_truth` has the other."""

    name: str
    covariates: Mapping[str, float | str]
    prediction: api.Prediction
    of_truth: api.Prediction | None
    truth: Truth | None = None


def one_number(query: api.Query) -> api.Query:
    """A page tabulates one number a target, so the mean stands in for a whole function."""
    asked = {name: getattr(query, name) for name in api.Query.model_fields}
    return api.Query(**asked | {"functional": query.functional or "mean", "band": False})


def as_targets(
    names: Sequence[str] | None,
    covariates: Sequence[Mapping[str, float | str]],
    found: Sequence[tuple[api.Prediction, api.Prediction | None]],
) -> list[Target]:
    rows = zip(names or numbered("Target", len(found)), covariates, found, strict=True)
    return [Target(name, own, *both) for name, own, both in rows]


def quantity(question: Question) -> str:
    """Say what the functions' values are."""
    kind = "Effect on" if question.treatment else "Mean"
    return f"{kind} {question.outcome.column}"
