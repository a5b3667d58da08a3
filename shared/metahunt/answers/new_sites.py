"""A prediction for a new site, with its two kinds of interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from metahunt.errors import InputError
from metahunt.populations.strata import Answered
from metahunt.protocol import api
from metahunt.support.arrays import Array


@dataclass(frozen=True)
class Truth:
    """A simulated target's function on the grid, and the one number that is predicted."""

    values: Array
    mean: float


@dataclass(frozen=True)
class Target:
    """`prediction` answers the `query` with its conformal interval. `of_truth` has the other."""

    name: str
    covariates: Mapping[str, Any]
    query: api.Query
    prediction: api.Prediction
    of_truth: api.Prediction | None
    truth: Truth | None = None
    by_arm: Sequence[Answered["Target"]] = ()

    @property
    def leading(self) -> api.Prediction:
        """The prediction whose interval is given first. `covered` says what that is for."""
        return self.of_truth or self.prediction

    @property
    def covered(self) -> str:
        return "the site's true value" if self.of_truth else "what the site's own study would find"

    @property
    def leading_by_arm(self) -> list[Answered[Any]]:
        kind = "of_truth" if self.of_truth else "prediction"
        return [replace(own, found=getattr(own.found, kind, None)) for own in self.by_arm]


def with_both_intervals(
    query: api.Query,
    predict: Callable[[api.Query], api.Predictions],
    names: Sequence[str],
    targets: Sequence[Mapping[str, Any]],
) -> list[Target]:
    """A fit that has no interval for the truth gives the conformal one alone."""
    conformal = predict(query.model_copy(update={"cover": "estimate"})).predictions
    true: Sequence[api.Prediction | None] = [None] * len(targets)
    try:
        true = predict(query.model_copy(update={"cover": "truth", "adapt": None})).predictions
    except InputError:
        if query.cover == "truth":
            raise
    rows = zip(names, targets, conformal, true, strict=True)
    return [Target(name, own, query, study, truth) for name, own, study, truth in rows]


def numbered(noun: str, count: int) -> list[str]:
    return [f"{noun} {number + 1}" for number in range(count)] if count > 1 else [noun]
