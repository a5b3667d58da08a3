"""Routes that fit, predict, summarise and export."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse

from metahunt.answers import target_models
from metahunt.answers.paper import gathering
from metahunt.protocol import api
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.protocol.envelope import Envelope
from metahunt.protocol.names import Name, check_name
from metahunt.report.word import MEDIA_TYPE
from metahunt.support.validation import validate_json
from metahunt.target.storage import as_bytes
from metahunt_coordinator import answers
from metahunt_coordinator.api.dependencies import (
    BEARER,
    Analyst,
    Hub,
    Paged,
    caller_of,
    coordinator_of,
)
from metahunt_coordinator.api.reference import raw_body
from metahunt_coordinator.audit import bundles
from metahunt_coordinator.fits import attempts, finished, requesting
from metahunt_coordinator.membership.tokens import STAFF

router = APIRouter(prefix="/v1", tags=["results"])
_Key = Annotated[
    str | None,
    Query(max_length=200, description="With the same key again, a request adds no second fit."),
]


@router.post(
    "/analyses/{name}/predictions",
    response_model=api.Predictions,
    openapi_extra=raw_body("PredictionRequest")
    | {
        "security": [{BEARER.scheme_name: []}],
        "parameters": [
            {"name": "name", "in": "path", "required": True, "schema": {"type": "string"}}
        ],
    },
)
async def predict(request: Request) -> Response:
    """From the newest finished fit, or a named one."""
    # The busiest route, so it reads its own arguments, and takes one thread and one look at the
    # database.
    name, bearer = request.path_params["name"], await BEARER(request)
    hub, body = coordinator_of(request), await request.body()

    def answer() -> str:
        analyst = caller_of(request, bearer, STAFF, version := hub.db.version())
        asked = validate_json(api.PredictionRequest, body, "The request")
        fit = finished.load(hub, check_name(name), asked.fit, analyst, version)
        return answers.predict(fit, asked).model_dump_json()

    return Response(await run_in_threadpool(answer), media_type="application/json")


@router.post("/analyses/{name}/summary", response_model=api.Summary)
def summarise(
    name: Name, hub: Hub, analyst: Analyst, request: api.SummaryRequest | None = None
) -> Response:
    """The overall estimate of the sites that took part, and how much they differ."""
    request = request or api.SummaryRequest()
    found = finished.load(hub, name, request.fit, analyst).summary(request)
    return Response(found.model_dump_json(), media_type="application/json")


@router.post("/analyses/{name}/total")
def total(
    name: Name, hub: Hub, analyst: Analyst, request: api.TotalRequest | None = None
) -> api.Total:
    """An answer for all people together, from the opened totals."""
    request = request or api.TotalRequest()
    return finished.load(hub, name, request.fit, analyst).total(request)


@router.post("/analyses/{name}/tables")
def tables(
    name: Name, hub: Hub, analyst: Analyst, request: api.TablesRequest | None = None
) -> api.Tables:
    """A paper's tables, each as a list of rows."""
    request = request or api.TablesRequest()
    return gathering.tables(finished.load(hub, name, request.fit, analyst), request)


@router.post("/analyses/{name}/model", response_model=ModelDocument)
def target_model(
    name: Name, hub: Hub, analyst: Analyst, request: api.ModelRequest | None = None
) -> Response:
    """A site's predicted function. Saved as it comes, it is a file for `metahunt model`."""
    request = request or api.ModelRequest()
    document = target_models.target_model(finished.load(hub, name, request.fit, analyst), request)
    return Response(as_bytes(document), media_type="application/json")


@router.post("/analyses/{name}/fits", status_code=202)
def request_fit(
    name: Name,
    hub: Hub,
    analyst: Analyst,
    options: api.FitOptions | None = None,
    idempotency_key: _Key = None,
) -> api.FitStatus:
    """Queues a fit. Follow it at /v1/fits/{id}."""
    return requesting.request(hub, name, options or api.FitOptions(), analyst, idempotency_key)


@router.get("/analyses/{name}/fits")
def list_fits(name: Name, window: Paged, hub: Hub, analyst: Analyst) -> api.Page[api.FitStatus]:
    """Newest first."""
    return requesting.list_fits(hub, name, window, analyst)


@router.get("/fits/{id}")
def get_fit(id: Name, hub: Hub, analyst: Analyst) -> api.FitStatus:
    return requesting.status(hub, id, analyst)


@router.delete("/fits/{id}")
def cancel_fit(id: Name, hub: Hub, analyst: Analyst) -> api.FitStatus:
    """Make an unfinished fit fail. An evaluation stops at its next site. An ended fit is kept."""
    return attempts.cancel(hub, id, analyst)


@router.get("/fits/{id}/record", response_model=Envelope)
def get_fit_record(id: Name, hub: Hub, analyst: Analyst) -> Response:
    """The signed record of what went into a finished fit, and what came out."""
    return Response(finished.signed_record(hub, id, analyst), media_type="application/json")


@router.get(
    "/analyses/{name}/bundle",
    response_class=Response,
    responses={200: {"content": {"application/zip": {}}}},
)
def export_bundle(name: Name, hub: Hub, analyst: Analyst, fit: Name | None = None) -> Response:
    """All that `metahunt verify` needs to check a fit, by default the newest finished one."""
    return Response(
        bundles.export(hub, name, fit, analyst),
        media_type="application/zip",
        headers={"Content-Disposition": f'attachment; filename="{name}.zip"'},
    )


@router.post("/analyses/{name}/report", response_class=HTMLResponse)
def write_report(
    name: Name, hub: Hub, analyst: Analyst, request: api.ReportRequest | None = None
) -> str:
    """One self-contained page about a fit, with predictions if targets are given."""
    request = request or api.ReportRequest()
    return answers.report(finished.load(hub, name, request.fit, analyst), request)


@router.post(
    "/analyses/{name}/report.docx",
    response_class=Response,
    responses={200: {"content": {MEDIA_TYPE: {}}}},
)
def write_word_report(
    name: Name, hub: Hub, analyst: Analyst, request: api.ReportRequest | None = None
) -> Response:
    """The same report as a Word file, with all of a paper's tables."""
    request = request or api.ReportRequest()
    content = answers.word_report(finished.load(hub, name, request.fit, analyst), request)
    return Response(content, media_type=MEDIA_TYPE)
