"""Invites, sites, tokens and the audit log."""

import re
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from metahunt.protocol.documents.audit import Change, Link
from metahunt.protocol.envelope import Envelope
from metahunt.protocol.names import Name
from metahunt.support.validation import Closed

MOST_INVITES = 5_000
Days = Annotated[float, Field(gt=0, le=365, description="How long an invite stays valid.")]


class CoordinatorInfo(BaseModel):
    public_key: str
    version: str
    fingerprint: str | None = Field(None, description="The SHA-256 of the key's 32 bytes.")
    newest_format: int = Field(2, description="From 3 on, a request can hold a `population`.")
    public_url: str | None = Field(None, description="Its address for sites, if it was given one.")


class InviteRequest(Closed):
    site: Name
    days: Days = 14
    replace_key: bool = Field(False, description="Let an enrolled site enrol again with a new key.")


def is_local(url: str) -> bool:
    """Say if only the machine itself can reach this address."""
    return bool(re.match(r"https?://(localhost|127(\.\d+){3}|\[::1\]|0\.0\.0\.0)(:|/|$)", url))


class IssuedInvite(BaseModel):
    site: str
    code: str
    expires_at: datetime

    def message(self, url: str, analysis: str | None = None) -> str:
        """Return a short text for the site's operator. `url` is the coordinator's."""
        paragraphs = [
            f'You are invited to join our MetaHunt consortium as the site "{self.site}". The rows '
            "of your data stay with you, and you can review each result before it leaves.",
            "Install MetaHunt on a machine that can read your data. This opens a page in your "
            "browser, where you can paste this whole message:",
            "metahunt site page",
            "Or join in the terminal:",
            f"metahunt site enrol {self.code} --home metahunt-home --url {url}"
            + " --allow-http" * (url.startswith("http:") and not is_local(url)),
        ]
        if analysis:
            paragraphs += [
                "Then see what the analysis asks for:",
                f"metahunt site fetch {analysis} --home metahunt-home",
            ]
        paragraphs.append(
            f"The code works once, until {self.expires_at:%Y-%m-%d %H:%M} UTC. Do not pass it on: "
            "whoever has it can enrol as your site."
        )
        return "\n\n".join(paragraphs)


class InvitesRequest(Closed):
    sites: list[Name] = Field(min_length=1, max_length=MOST_INVITES, fail_fast=True)
    days: Days = 14
    again: bool = Field(False, description="Also replace the invites that are still valid.")


class IssuedInvites(BaseModel):
    invites: list[IssuedInvite]
    skipped: dict[str, str] = Field(description="The others: enrolled, invited or revoked.")


class OpenInvite(BaseModel):
    """An invite that has not been used. Its code is not kept."""

    site: str
    expires_at: datetime
    expired: bool


class EnrolmentRequest(Closed):
    public_key: str
    proof: Envelope


class Enrolled(BaseModel):
    site: str
    token: str
    expires_at: datetime | None = None


class Renewed(BaseModel):
    site: str
    expires_at: datetime


class RotationRequest(Closed):
    """One `rotation`, signed twice."""

    by_old_key: Envelope
    by_new_key: Envelope


class SiteStatus(BaseModel):
    name: str
    key_fingerprint: str
    public_key: str
    enrolled_at: datetime
    revoked_at: datetime | None


class TokenRequest(Closed):
    name: Name
    role: Literal["analyst", "admin"] = "analyst"
    days: float = Field(90, gt=0, le=730, description="How long the token stays valid.")
    analyses: list[Name] = Field([], max_length=1000, description="Also grant access to these.")


class TokenStatus(BaseModel):
    name: str
    role: str
    issued_at: datetime
    expires_at: datetime


class IssuedToken(TokenStatus):
    token: str


class Access(BaseModel):
    analysts: list[str] = Field(description="Who may use the analysis, besides every admin.")


class AuditEntry(Change, Link):
    head: str = Field(description="The log's head once this entry was added.")
