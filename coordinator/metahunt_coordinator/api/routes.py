"""The routes under /v1."""

from fastapi import APIRouter, Response

from metahunt import __version__
from metahunt.protocol import api
from metahunt.protocol.envelope import Envelope
from metahunt.protocol.keys import encode_public_key
from metahunt.protocol.manifest import Analysis
from metahunt.protocol.names import Name
from metahunt_coordinator import analyses, enrolment, fits, predictions, submissions, tokens
from metahunt_coordinator.api.dependencies import Admin, Analyst, Hub, Member, Paged, RawBody

router = APIRouter(prefix="/v1", responses={"4XX": {"model": api.Problem}})
_ENVELOPE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Envelope"}}},
    }
}


@router.get("/coordinator", tags=["membership"])
def get_coordinator(hub: Hub) -> api.CoordinatorInfo:
    """The key that signs manifests and receipts. An invite carries its fingerprint."""
    key = encode_public_key(hub.key.public_key())
    return api.CoordinatorInfo(public_key=key, version=__version__)


@router.post("/invites", status_code=201, tags=["membership"])
def invite_site(request: api.InviteRequest, hub: Hub, _: Admin) -> api.IssuedInvite:
    return enrolment.invite(hub, request)


@router.post("/enrolments", status_code=201, tags=["membership"])
def enrol_site(request: api.EnrolmentRequest, hub: Hub) -> api.Enrolled:
    """The invite inside the signed proof authenticates this request."""
    return enrolment.enrol(hub, request)


@router.get("/sites", tags=["membership"])
def list_sites(window: Paged, hub: Hub, _: Analyst) -> api.Page[api.SiteStatus]:
    return enrolment.list_sites(hub, window)


@router.post("/tokens", status_code=201, tags=["membership"])
def issue_token(request: api.TokenRequest, hub: Hub, _: Admin) -> api.IssuedToken:
    """An analyst's token. It replaces an earlier token of the same name."""
    return tokens.issue_analyst_token(hub, request.name)


@router.post("/analyses", status_code=201, tags=["analyses"])
def publish_analysis(analysis: Analysis, hub: Hub, _: Analyst) -> api.AnalysisStatus:
    return analyses.publish(hub, analysis)


@router.get("/analyses", tags=["analyses"])
def list_analyses(window: Paged, hub: Hub, _: Analyst) -> api.Page[api.AnalysisStatus]:
    return analyses.list_analyses(hub, window)


@router.get("/analyses/{name}", tags=["analyses"])
def get_analysis(name: Name, hub: Hub, _: Analyst) -> api.AnalysisStatus:
    return analyses.status(hub, name)


@router.get("/analyses/{name}/manifest", response_model=Envelope, tags=["analyses"])
def get_manifest(name: Name, hub: Hub, caller: Member) -> Response:
    return Response(analyses.signed_manifest(hub, name, caller), media_type="application/json")


@router.post(
    "/analyses/{name}/submissions",
    status_code=201,
    response_model=Envelope,
    openapi_extra=_ENVELOPE_BODY,
    tags=["analyses"],
)
def submit_release(name: Name, envelope: RawBody, hub: Hub) -> Response:
    """The release's signature alone authenticates it. The answer is the signed receipt."""
    return Response(submissions.accept(hub, name, envelope), 201, media_type="application/json")


@router.get("/analyses/{name}/submissions", tags=["analyses"])
def list_submissions(
    name: Name, window: Paged, hub: Hub, _: Analyst
) -> api.Page[api.SubmissionStatus]:
    return submissions.list_submissions(hub, name, window)


@router.post("/analyses/{name}/fits", status_code=202, tags=["results"])
def request_fit(
    name: Name, hub: Hub, analyst: Analyst, options: api.FitOptions | None = None
) -> api.FitStatus:
    """Queues a fit. Follow it at /v1/fits/{id}."""
    return fits.request(hub, name, options or api.FitOptions(), by=analyst)


@router.get("/fits/{id}", tags=["results"])
def get_fit(id: Name, hub: Hub, _: Analyst) -> api.FitStatus:
    return fits.status(hub, id)


@router.post("/analyses/{name}/predictions", tags=["results"])
def predict(name: Name, request: api.PredictionRequest, hub: Hub, _: Analyst) -> api.Predictions:
    return predictions.predict(hub, name, request)
