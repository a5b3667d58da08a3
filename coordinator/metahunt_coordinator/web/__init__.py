"""The dashboard: thin pages over the use cases that the API calls too."""

from metahunt_coordinator.web import (
    admin,
    analyses,
    asking,
    authoring,
    colleagues,
    entrance,
    fits,
    inviting,
    targets,
)

_TOPICS = (entrance, analyses, authoring, fits, asking, targets, admin, inviting, colleagues)
ROUTERS = [module.router for module in _TOPICS]
