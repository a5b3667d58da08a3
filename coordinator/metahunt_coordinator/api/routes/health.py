"""Routes for those who watch over the service. They are open to all."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from metahunt_coordinator.api.dependencies import Hub

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def health() -> dict[str, str]:
    """Succeeds while the process runs."""
    return {"status": "ok"}


@router.get("/readyz")
def readiness(hub: Hub) -> dict[str, str]:
    """Succeeds while the database answers."""
    hub.db.version()
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """Counts in Prometheus's text format. They name no site, person or analysis."""
    return Response(
        generate_latest(request.app.state.metrics.registry), media_type=CONTENT_TYPE_LATEST
    )
