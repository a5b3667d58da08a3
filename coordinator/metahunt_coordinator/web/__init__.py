"""The dashboard: thin pages over the use cases that the API calls too."""

from metahunt_coordinator.web import admin, analyses, entrance, fits, targets

ROUTERS = [module.router for module in (entrance, analyses, fits, targets, admin)]
