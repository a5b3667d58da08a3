"""Routes for a site's own token."""

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from metahunt.answers.target_models import target_model
from metahunt.protocol import api
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.protocol.names import Name
from metahunt.target.storage import as_bytes
from metahunt_coordinator import answers
from metahunt_coordinator.api.dependencies import Hub, Member, Paged
from metahunt_coordinator.fits import given_back

router = APIRouter(prefix="/v1/sites/{site}/analyses", tags=["a site's own"])


@router.get("")
def list_own_analyses(site: Name, window: Paged, hub: Hub, by: Member) -> api.Page[api.OwnAnalysis]:
    """Those that admit the site. A page may be short, and still have a next."""
    return given_back.own_analyses(hub, site, window, by)


@router.get("/{name}/report", response_class=HTMLResponse)
def own_report(site: Name, name: Name, hub: Hub, by: Member) -> str:
    """The site's own page, once the analysis is closed and fitted. It names no other site."""
    return answers.report(given_back.own_fit(hub, site, name, by), api.ReportRequest(site=site))


@router.get("/{name}/model", response_model=ModelDocument)
def own_model(site: Name, name: Name, hub: Hub, by: Member) -> Response:
    """The site's own model, likewise."""
    document = target_model(given_back.own_fit(hub, site, name, by), api.ModelRequest(site=site))
    return Response(as_bytes(document), media_type="application/json")
