"""The web application: the routes, the reference, and the checks of health."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from sqlalchemy import select

from metahunt import __version__
from metahunt_coordinator.api.body_limit import limit_body
from metahunt_coordinator.api.problems import answer_failures
from metahunt_coordinator.api.routes import router
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import Identity
from metahunt_coordinator.web import add_pages
from metahunt_coordinator.worker import working


def create_app(coordinator: Coordinator) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with working(coordinator):
            yield

    app: FastAPI = FastAPIOffline(
        title="MetaHunt coordinator",
        version=__version__,
        redoc_url=None,
        lifespan=lifespan,
        swagger_ui_parameters={"validatorUrl": None},  # its default is a remote service
    )
    app.state.coordinator = coordinator
    app.add_middleware(limit_body)
    answer_failures(app)
    app.include_router(router)
    add_pages(app)

    @app.get("/healthz", tags=["health"])
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/readyz", tags=["health"])
    def readiness() -> dict[str, str]:
        """Succeeds while the database answers."""
        with coordinator.db.reading() as session:
            session.execute(select(Identity))
        return {"status": "ok"}

    return app
