"""The API's route to the report."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from metahunt.protocol import api
from metahunt.protocol.names import Name
from metahunt_coordinator import reports
from metahunt_coordinator.api.dependencies import Analyst, Hub

router = APIRouter(prefix="/v1", responses={"4XX": {"model": api.Problem}})


@router.post("/analyses/{name}/report", response_class=HTMLResponse, tags=["results"])
def write_report(
    name: Name, hub: Hub, analyst: Analyst, request: api.ReportRequest | None = None
) -> str:
    """One self-contained page about a fit, with predictions if targets are given."""
    return reports.report(hub, name, request or api.ReportRequest(), analyst)
