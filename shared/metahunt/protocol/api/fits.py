"""Asking for a fit, and what it found."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from metahunt.method.options import MethodOptions
from metahunt.protocol.analysis.population import People
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.protocol.api.answers import Query, Weights
from metahunt.protocol.api.notices import Text, Warned
from metahunt.protocol.api.totals import TotalsFound
from metahunt.protocol.documents.profile import Moments
from metahunt.support.notices import Notice
from metahunt.support.validation import added

FEWEST_TO_SUMMARISE = 2
FEWEST_SUBMISSIONS = 5  # to predict how a new site differs


class EvaluationRequest(Query):
    functional: NamedFunctional = Field("mean", description="Null scores every grid point.")
    max_sites: int = Field(200, ge=1, description="Leave out only so many sites, drawn at random.")


class FitOptions(MethodOptions):
    grid_weights: Weights | None = Field(
        None, description="The norm's weights over the grid, such as a target's population."
    )
    population: People | None = added(None, "In place of those, the people to fit for.")
    calibration: list[str] | None = Field(None, description="The sites that a split holds out.")
    folds: dict[str, int | str] | None = Field(None, description="A fold's label for each site.")
    evaluate: EvaluationRequest | None = Field(
        None, description="Also refit without each site in turn, and score the predictions."
    )
    keep_extreme: bool = Field(
        False, description="Fit even if a site's numbers dwarf the others', with a warning."
    )

    @model_validator(mode="after")
    def _described_once(self) -> Self:
        if self.population and self.grid_weights is not None:
            raise ValueError("give `population` or `grid_weights`, not both")
        return self


class Scores(BaseModel):
    bias: float
    rmse: float
    coverage: float
    length: float | None = Field(description="Null if some interval is unbounded.")


class LeftOut(BaseModel):
    site: str
    observed: float
    estimate: float
    lower: float | None
    upper: float | None


class Evaluation(BaseModel):
    scores: dict[str, Scores] = Field(description="For metahunt, minimax_regret and site_mean.")
    left_out: list[LeftOut] = Field(description="Empty without a functional.")


class Population(BaseModel):
    """The people of the `sites` that sent a profile. Each site rounded its own figures."""

    sites: int
    people: int
    shares: dict[str, dict[str, float]] = Field(description="By feature, and then by level.")
    numbers: dict[str, Moments] = Field(description="Of each numeric feature.")


class FitSummary(Warned, BaseModel):
    """What a fit found. All is empty until it has finished."""

    n_bases: int | None = None
    shares: dict[str, float] = Field({}, description="Each member's share, if it is a blend.")
    covariates: list[str] = Field([], description="Those in use.")
    min_neighbours: float | None = None
    radius: float | None = None
    cv_error: dict[int, float] = {}
    reconstruction_error: dict[int, float] = {}
    elbow: int | None = None
    warnings: list[Text] = []
    doubts: list[str] | None = Field(
        None, description="Those of the warnings that every answer repeats. Null in an older fit."
    )
    evaluation: Evaluation | None = None
    population: Population | None = Field(None, description="Only with `uncertainty`.")
    stand_ins: bool = Field(False, description="Means are over stand-ins, and not grid points.")
    totals: TotalsFound | None = Field(None, description="If they were open when it was requested.")

    @property
    def doubting(self) -> list[Notice]:
        """The `doubts`, with their codes."""
        return [own for own in self.warnings if own in (self.doubts or ())]


class FitProgress(BaseModel):
    """An evaluation fits again without each of `total` sites, and has `done` so many."""

    done: int
    total: int


class FitStatus(FitSummary):
    id: str
    analysis: str
    state: Literal["queued", "running", "finished", "failed"]
    sites: list[str]
    options: dict[str, Any]
    requested_at: datetime
    finished_at: datetime | None
    error: str | None
    requested_by: str
    automatic: bool = Field(description="A refit. It chooses its sites when it starts.")
    record_digest: str | None = Field(description="The digest of its signed record.")
    withdrawn: list[str] = Field(description="Its sites that have since withdrawn their release.")
    revoked: list[str] = Field(description="Its sites that have since been revoked.")
    out_of_date: list[str] = Field(description="Why a new fit would differ. Empty if it would not.")
    contributors: list[str] = Field([], description="The sites in its totals that have not left.")
    left_totals: int = Field(0, description="Its totals' sites that have since left. They stay in.")
    progress: FitProgress | None = Field(None, description="Only while an evaluation is running.")
