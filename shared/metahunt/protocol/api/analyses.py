"""A published analysis, and where each site stands in it."""

from datetime import datetime

from pydantic import BaseModel, Field

from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.api.notices import Text, Warned
from metahunt.protocol.api.totals import TotalsStatus
from metahunt.support.validation import Closed

SITE_STATES = {
    "submitted": "counted in the next fit",
    "contributed": "counted in the totals, with no release",
    "declined": "will not answer",
    "withdrawn": "took back whatever it had sent",
    "enrolled": "joined, but no answer yet",
    "invited": "invite not used yet",
    "expired": "invite ran out unused",
    "uninvited": "named by the analysis, but not invited",
    "revoked": "shut out by an admin",
}


class AnalysisSettings(Closed):
    """What is left out stays as it is."""

    closed: bool | None = Field(None, description="Refuse releases. Withdrawals still count.")
    refit: bool | None = Field(None, description="Fit again whenever the submissions change.")


class AnalysisStatus(Warned):
    name: str
    estimand: str
    manifest_digest: str
    published_at: datetime
    grid_size: int
    features: dict[str, Feature]
    covariates: dict[str, Covariate]
    submissions: int = Field(description="The number of sites with a current submission.")
    latest_fit: str | None = Field(description="The newest finished fit.")
    sites: list[str] | None = Field(description="Who may take part. If null, every site.")
    closed: bool
    refit: bool
    format: int = Field(1, description="The manifest's. Agents of 0.1 read 1, and of 0.2 up to 2.")
    uncertainty: bool = False
    title: str | None = None
    description: str | None = None
    warnings: list[Text] = Field([], description="What may keep sites from answering.")
    declined: int = Field(0, description="The number of sites whose last word is a decline.")
    replaced_by: str | None = Field(None, description="The analysis that took this one's place.")
    replaces: list[str] = Field([], description="Those whose place this one took.")
    totals: TotalsStatus | None = Field(None, description="If the analysis asks for them.")


class SubmissionStatus(BaseModel):
    site: str
    sequence: int
    release_digest: str
    received_at: datetime


class Participant(BaseModel):
    """Where one site stands in one analysis."""

    site: str
    state: str = Field(description=f"One of {', '.join(SITE_STATES)}. More may be added.")
    reason: str | None = Field(None, description="Why it declined, from a fixed list.")
    since: datetime | None = Field(None, description="When it came to this state, if known.")
    expires_at: datetime | None = Field(None, description="Of an invite that it has not used.")
    sequence: int | None = Field(None, description="Of its release, decline or withdrawal.")
    contribution: int | None = Field(None, description="The sequence of its current contribution.")


class OwnAnalysis(BaseModel):
    """An analysis that a site may answer, and where that site stands in it."""

    name: str
    title: str | None
    closed: bool
    standing: Participant
    has_results: bool = Field(description="It is closed, and its newest fit has this site.")
