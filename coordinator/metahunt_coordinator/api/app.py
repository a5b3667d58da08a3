"""The web application: the routes, the pages, and what surrounds every request."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from metahunt import __version__
from metahunt_coordinator.api.body_limit import limit_body
from metahunt_coordinator.api.metrics import Metrics
from metahunt_coordinator.api.observing import observe
from metahunt_coordinator.api.problems import answer_failures
from metahunt_coordinator.api.promptly import Versions
from metahunt_coordinator.api.reference import DESCRIPTION, enrich_reference
from metahunt_coordinator.api.routes import analyses, health, membership, results
from metahunt_coordinator.fit_thread import working
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.web import add_pages


def create_app(coordinator: Coordinator) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with nullcontext() if coordinator.db.is_postgres else working(coordinator):
            yield

    app: FastAPI = FastAPIOffline(
        title="MetaHunt coordinator",
        description=DESCRIPTION,
        version=__version__,
        redoc_url=None,
        lifespan=lifespan,
        swagger_ui_parameters={"validatorUrl": None},  # its default is a remote service
    )
    app.state.coordinator, app.state.metrics = coordinator, Metrics(coordinator)
    app.state.versions = Versions(coordinator.db)
    app.add_middleware(limit_body, coordinator.settings.most_body_mib)
    answer_failures(app)
    for topic in (health, results, analyses, membership):
        app.include_router(topic.router)
    add_pages(app)
    enrich_reference(app)
    app.add_middleware(observe, app.state.metrics)  # last, so that it surrounds all the others
    return app
