"""Routes that publish analyses and collect releases."""

from fastapi import APIRouter, Response

from metahunt.protocol import api
from metahunt.protocol.envelope import Envelope
from metahunt.protocol.manifest import Analysis
from metahunt.protocol.names import Name
from metahunt_coordinator import access, analyses, submissions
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

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])


@router.post("", status_code=201)
def publish_analysis(analysis: Analysis, hub: Hub, analyst: Analyst) -> api.AnalysisStatus:
    """Signs the analysis as a manifest, which never changes. Its publisher gets access to it."""
    return analyses.publish(hub, analysis, analyst)


@router.get("")
def list_analyses(window: Paged, hub: Hub, analyst: Analyst) -> api.Page[api.AnalysisStatus]:
    """Those to which the caller has access."""
    return analyses.list_analyses(hub, window, analyst)


@router.get("/{name}")
def get_analysis(name: Name, hub: Hub, analyst: Analyst) -> api.AnalysisStatus:
    return analyses.status(hub, name, analyst)


@router.patch("/{name}")
def configure_analysis(
    name: Name, settings: api.AnalysisSettings, hub: Hub, analyst: Analyst
) -> api.AnalysisStatus:
    """Closes or reopens the analysis, or has it refit whenever its submissions change."""
    return analyses.configure(hub, name, settings, analyst)


@router.get("/{name}/manifest", response_model=Envelope)
def get_manifest(name: Name, hub: Hub, caller: Member) -> Response:
    return Response(analyses.signed_manifest(hub, name, caller), media_type="application/json")


@router.get("/{name}/access")
def list_access(name: Name, hub: Hub, analyst: Analyst) -> api.Access:
    return access.analysts(hub, name, analyst)


@router.put("/{name}/access/{analyst}")
def grant_access(name: Name, analyst: Name, hub: Hub, admin: Admin) -> api.Access:
    return access.grant(hub, name, analyst, admin)


@router.delete("/{name}/access/{analyst}")
def remove_access(name: Name, analyst: Name, hub: Hub, admin: Admin) -> api.Access:
    return access.deny(hub, name, analyst, admin)


@router.post(
    "/{name}/submissions",
    status_code=201,
    response_model=Envelope,
    openapi_extra=raw_body("Envelope"),
)
def submit_release(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The release's signature alone authenticates it. The answer is the signed receipt."""
    return Response(submissions.accept(hub, name, envelope), 201, media_type="application/json")


@router.get("/{name}/submissions")
def list_submissions(
    name: Name, window: Paged, hub: Hub, analyst: Analyst
) -> api.Page[api.SubmissionStatus]:
    """Each site's current submission."""
    return submissions.list_submissions(hub, name, window, analyst)


@router.post(
    "/{name}/withdrawals",
    status_code=201,
    response_model=Envelope,
    openapi_extra=raw_body("Envelope"),
)
def withdraw_release(name: Name, envelope: RawBody, hub: GuardedHub) -> Response:
    """The body is a `withdrawal` that the site signed. The answer is the signed receipt."""
    return Response(submissions.withdraw(hub, name, envelope), 201, media_type="application/json")
