"""A fit at a coordinator, which answers `Results` as one in this process does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from metahunt.answers.results import Targets
from metahunt.answers.sections.follow_up import FollowUp, follow_up
from metahunt.answers.subject import Subject
from metahunt.client.rest import Client
from metahunt.protocol import api
from metahunt.protocol.analysis.covariates import Covariate


@dataclass(frozen=True)
class RemoteFit:
    """Without an `id`, the coordinator takes the newest fit, or explains that there is none."""

    client: Client
    name: str
    id: str | None
    subject: Subject

    @classmethod
    def at(cls, client: Client, name: str, fit: str | None = None) -> "RemoteFit":
        """The fit is fixed now, so that a refit cannot come between the rows of a table."""
        subject = Subject.of(client.manifest(name))
        return cls(client, name, fit or client.status(name).latest_fit, subject)

    @property
    def covariates(self) -> dict[str, Covariate]:
        """Those that describe a target."""
        return self.subject.question.target_covariates if self.subject.question else {}

    def summary(self, request: api.SummaryRequest) -> api.Summary:
        return self.client.summary(self.name, **dict(request.model_copy(update={"fit": self.id})))

    def total(self, request: api.TotalRequest) -> api.Total:
        return self.client.total(self.name, **dict(request.model_copy(update={"fit": self.id})))

    def predict(self, query: api.Query, targets: Targets, contributions: bool) -> api.Predictions:
        fields: dict[str, Any] = dict(query, fit=self.id, contributions=contributions)
        return self.client.predict(self.name, targets, **fields)

    @cached_property
    def followed(self) -> FollowUp:
        strata = self.subject.strata
        known = self.client.fit_status(self.id).population if self.id and strata.times else None
        return follow_up(
            strata,
            lambda own: self.summary(api.SummaryRequest(functional=own)),
            known.people if known else None,
            is_risk=self.subject.bounds == (0, 1),
        )
