"""Routes that publish analyses and collect releases."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.protocol.documents.release import Decline, Numbered, Release, Withdrawal
from metahunt.protocol.documents.totals import Contribution, Retraction
from metahunt.protocol.envelope import Envelope
from metahunt.protocol.names import Name
from metahunt_coordinator.analyses import participation, publishing, submissions
from metahunt_coordinator.api.dependencies import (
    Admin,
    Analyst,
    GuardedHub,
    Hub,
    Member,
    Paged,
    RawBody,
)
from metahunt_coordinator.api.reference import raw_body
from metahunt_coordinator.fits.requesting import refit
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])
_signed_post = partial(
    router.post, status_code=201, response_model=Envelope, openapi_extra=raw_body("Envelope")
)
_Replaces = Annotated[
    Name | None, Query(description="An analysis to close, whose sites are told of this one.")
]
_EvenIfReplaced = Annotated[bool, Query(description="For a site that is to withdraw its release.")]


@router.post("", status_code=201)
def publish_analysis(
    analysis: Analysis, hub: Hub, analyst: Analyst, replaces: _Replaces = None
) -> api.AnalysisStatus:
    """Signs the analysis as a manifest, which never changes. Its publisher gets access to it."""
    return publishing.publish(hub, analysis, analyst, replaces)


@router.get("")
def list_analyses(window: Paged, hub: Hub, analyst: Analyst) -> api.Page[api.AnalysisStatus]:
    """Those to which the caller has access."""
    return publishing.list_analyses(hub, window, analyst)


@router.get("/{name}")
def get_analysis(name: Name, hub: Hub, analyst: Analyst) -> api.AnalysisStatus:
    return publishing.status(hub, name, analyst)


@router.patch("/{name}")
def configure_analysis(
    name: Name, settings: api.AnalysisSettings, hub: Hub, analyst: Analyst
) -> api.AnalysisStatus:
    """Closes or reopens the analysis, or has it refit whenever its submissions change."""
    return publishing.configure(hub, name, settings, analyst)


@router.get("/{name}/manifest", response_model=Envelope)
def get_manifest(
    name: Name, hub: Hub, caller: Member, even_if_replaced: _EvenIfReplaced = False
) -> Response:
    """If the analysis was replaced, a site gets the refusal `analysis_replaced`."""
    envelope = publishing.signed_manifest(hub, name, caller, even_if_replaced=even_if_replaced)
    return Response(envelope, media_type="application/json")


@router.get("/{name}/sites")
def list_participants(
    name: Name, window: Paged, hub: Hub, analyst: Analyst
) -> api.Page[api.Participant]:
    """Where each site stands: invited, enrolled, declined, submitted, and so on."""
    return participation.list_participants(hub, name, window, analyst)


@router.get("/{name}/access")
def list_access(name: Name, hub: Hub, analyst: Analyst) -> api.Access:
    return access.analysts(hub, name, analyst)


@router.put("/{name}/access/{analyst}")
def grant_access(name: Name, analyst: Name, hub: Hub, admin: Admin) -> api.Access:
    return access.grant(hub, name, analyst, admin)


@router.delete("/{name}/access/{analyst}")
def remove_access(name: Name, analyst: Name, hub: Hub, admin: Admin) -> api.Access:
    return access.deny(hub, name, analyst, admin)


@_signed_post("/{name}/submissions")
def submit_release(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The release's signature alone authenticates it. The answer is the signed receipt."""
    return _receipt(hub, name, Release, envelope)


@router.get("/{name}/submissions")
def list_submissions(
    name: Name, window: Paged, hub: Hub, analyst: Analyst
) -> api.Page[api.SubmissionStatus]:
    """Each site's current submission."""
    return submissions.list_submissions(hub, name, window, analyst)


@_signed_post("/{name}/withdrawals")
def withdraw_release(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The body is a `withdrawal` that the site signed. The answer is the signed receipt."""
    return _receipt(hub, name, Withdrawal, envelope)


@_signed_post("/{name}/declines")
def decline_analysis(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The body is a `decline` that the site signed. The answer is the signed receipt."""
    return _receipt(hub, name, Decline, envelope)


@_signed_post("/{name}/contributions")
def contribute(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The body is a `contribution` that the site signed. The answer is the signed receipt."""
    return _receipt(hub, name, Contribution, envelope)


@_signed_post("/{name}/retractions")
def withdraw_contribution(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The body is a `retraction`. If the receipt says `locked`, the totals stand all the same."""
    return _receipt(hub, name, Retraction, envelope)


def _receipt(hub: Coordinator, name: str, kind: type[Numbered], envelope: bytes) -> Response:
    receipt = submissions.receive(hub, name, kind, envelope, then=refit)
    return Response(receipt, 201, media_type="application/json")
