"""What is asked of a fit, and what it answers."""

from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from metahunt.method.options import Alpha, IntervalOptions
from metahunt.protocol.analysis.grid import MOST_GRID_POINTS
from metahunt.protocol.analysis.population import People
from metahunt.protocol.analysis.subgroups import NamedFunctional
from metahunt.protocol.api.notices import Text, Warned
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import Value
from metahunt.support.validation import Closed, added

MOST_TARGETS = 1_000
Numbers = float | list[float | None] | None
Weights = Annotated[list[float], Field(max_length=MOST_GRID_POINTS, fail_fast=True)]


class OverPeople(Closed):
    """Whom means are taken over, if not the fit's own people."""

    target_weights: Weights | None = Field(None, description="A weight for each grid point.")
    population: People | None = added(None, "Their features' shares, means and spreads.")

    @model_validator(mode="after")
    def _described_once(self) -> Self:
        if self.population and self.target_weights is not None:
            raise ValueError("give `population` or `target_weights`, not both")
        return self


class Query(IntervalOptions, OverPeople):
    functional: NamedFunctional = Field(None, description="If absent, every grid point.")


class PredictionRequest(Query):
    targets: list[dict[str, Value]] = Field(min_length=1, max_length=MOST_TARGETS, fail_fast=True)
    contributions: bool = Field(False, description="Also say how much each site counts.")
    fit: Name | None = Field(None, description="If absent, the newest finished fit.")


class ReportRequest(Query):
    functional: NamedFunctional = Field("mean", description="What the table of predictions holds.")
    targets: list[dict[str, Value]] = Field([], max_length=MOST_TARGETS, fail_fast=True)
    names: list[Annotated[str, Field(max_length=200)]] | None = Field(
        None, max_length=MOST_TARGETS, description="The targets' labels."
    )
    fit: Name | None = Field(None, description="If absent, the newest finished fit.")
    site: Name | None = added(None, "Write the page for this site, which names no other.")

    @model_validator(mode="after")
    def _for_one_reader(self) -> Self:
        if self.site and self.targets:
            raise ValueError("a site's page has no targets; give `site` or `targets`")
        return self


class ModelRequest(OverPeople):
    """A person who lacks a feature gets its average among the site's people."""

    covariates: dict[str, Value] = Field({}, description="Those of a new site.")
    site: Name | None = Field(None, description="In place of both, a site that took part.")
    fit: Name | None = Field(None, description="If absent, the newest finished fit.")

    @model_validator(mode="after")
    def _for_one_site(self) -> Self:
        if self.site and (self.covariates or self.target_weights or self.population):
            raise ValueError("a site that took part is already described; give `site` alone")
        return self


class SummaryRequest(OverPeople):
    functional: NamedFunctional = Field("mean", description="Null gives every grid point.")
    alpha: Alpha = Field(0.05, description="The share of intervals that may miss.")
    fit: Name | None = Field(None, description="If absent, the newest finished fit.")
    leave_one_out: bool = added(False, "Also pool again without each site in turn.")

    @model_validator(mode="after")
    def _leaves_out_of_one_number(self) -> Self:
        if self.leave_one_out and self.functional is None:
            raise ValueError("sites are left out of one number, and not of every grid point")
        return self


class WithoutSite(BaseModel):
    """The summary of all the sites but one."""

    site: str
    weight: float = Field(description="The site's share of the whole summary.")
    estimate: float
    lower: float | None
    upper: float | None
    i_squared: float | None


class SiteEstimate(BaseModel):
    """A site's own value, and that value drawn towards the others, between `lower` and `upper`."""

    site: str
    estimate: Numbers
    standard_error: Numbers = Field(description="Smoothed by the sites' sizes, as it was weighed.")
    shrunk: Numbers
    lower: Numbers
    upper: Numbers


class Common(BaseModel):
    """The estimate if all sites have one true value. It says nothing about any other site."""

    estimate: Numbers
    lower: Numbers
    upper: Numbers


class Summary(Warned):
    """What the sites found together: numbers for a functional, and otherwise lists over the grid.

    Without error curves, all that rests on them is null. For a ratio, `tau` and each site's
    `standard_error` are on the log scale.
    """

    estimate: Numbers
    lower: Numbers
    upper: Numbers
    tau: Numbers = Field(description="The standard deviation of the sites' true values, or logs.")
    i_squared: Numbers = Field(description="The share of their scatter that is real, 0 to 1.")
    q: Numbers
    p_value: Numbers = Field(description="Of the test that all sites have one true value.")
    n_sites: int | list[int]
    sites: list[SiteEstimate] = Field(description="Those that have values for what was asked.")
    warnings: list[Text]
    common: Common | None = None
    tau_lower: float | None = Field(None, description="With `tau_upper`, the interval for `tau`.")
    tau_upper: float | None = None
    over: str | None = Field(None, description="For a subgroup, whom the answer is for, in words.")
    fit: str | None = None
    out_of_date: bool = Field(False, description="The warnings then say why.")
    leave_one_out: list[WithoutSite] | None = Field(
        None, description="If asked for: up to 250 sites, with the one that sways it most first."
    )


class Prediction(Warned):
    """Numbers for a functional, and otherwise lists over the grid. An unbounded end is null.

    Where no site has a value, the estimate is null too.
    """

    estimate: float | list[float | None]
    lower: float | list[float | None] | None
    upper: float | list[float | None] | None
    warnings: list[Text]
    sites_needed: int | None = Field(None, description="How many sites would bound the interval.")
    contributions: dict[str, float] | None = Field(None, description="By site; they sum to one.")
    uses_totals: bool = Field(False, description="It is the total, moved by the site's departure.")


class Predictions(BaseModel):
    fit: str
    predictions: list[Prediction]
    out_of_date: bool = Field(False, description="Each prediction's warnings then say why.")
