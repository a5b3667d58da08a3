"""The dashboard and the report: thin pages over the use cases that the API calls too."""

from fastapi import FastAPI

from metahunt_coordinator.web import admin, analyses, assets, entrance, fits, report, targets

ROUTERS = [module.router for module in (entrance, analyses, fits, targets, admin, assets)]


def add_pages(app: FastAPI) -> None:
    app.include_router(report.router)
    for router in ROUTERS:
        app.include_router(router, include_in_schema=False)
