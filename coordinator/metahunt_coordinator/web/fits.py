"""A fit's page while it waits, once it has failed, and once it has finished."""

from dataclasses import dataclass, field
from functools import lru_cache

from fastapi import Request, Response

from metahunt.protocol.api import Query
from metahunt.protocol.names import Name
from metahunt.report import panels
from metahunt.report.overview import Overview, overview
from metahunt.report.subject import Subject
from metahunt_coordinator.answers import reports
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.fits import finished, requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.web.downloads import csv_file, site_table
from metahunt_coordinator.web.pages import User, page_router, render

router = page_router()


@dataclass(frozen=True)
class _Drawing:
    """Lets figures be kept by the fit's record, since a finished fit never changes."""

    record_digest: str | None
    subject: Subject = field(compare=False)


def finished_fit(coordinator: Coordinator, fit_id: str, user: Caller) -> finished.Result:
    return finished.load(
        coordinator, requesting.status(coordinator, fit_id, user).analysis, fit_id, user
    )


@router.get("/fits/{id}")
def fit_page(request: Request, id: Name, hub: Hub, user: User, feature: str = "") -> Response:
    fit = requesting.status(hub, id, user)
    if fit.state != "finished":
        return render(request, "unfinished", fit=fit)
    result = finished.load(hub, fit.analysis, id, user)
    subject = reports.subject_of(result)
    drawing = _Drawing(result.status.record_digest, subject)
    feature = feature or subject.figures.features[0]
    return render(
        request,
        "fit",
        fit=fit,
        subject=subject,
        feature=feature,
        overview=_overview(drawing),
        curves=_curves(drawing, feature),
        diagnostics=_diagnostics(drawing),
    )


@router.get("/fits/{id}/state")
def fit_state(id: Name, hub: Hub, user: User) -> Response:
    return Response(requesting.status(hub, id, user).state, media_type="text/plain")


@router.get("/fits/{id}/sites.csv")
def download_sites(id: Name, hub: Hub, user: User) -> Response:
    result = finished_fit(hub, id, user)
    subject = reports.subject_of(result)
    drawing = _Drawing(result.status.record_digest, subject)
    table = site_table(subject, _diagnostics(drawing).belief, _overview(drawing))
    return csv_file(f"{result.manifest.name}-sites.csv", table)


@lru_cache(maxsize=4)
def _overview(drawing: _Drawing) -> Overview | str:
    return overview(drawing.subject, Query(functional="mean"))


@lru_cache(maxsize=4)
def _diagnostics(drawing: _Drawing) -> panels.Diagnostics:
    return panels.diagnostics(drawing.subject)


@lru_cache(maxsize=4)
def _curves(drawing: _Drawing, feature: str) -> list[panels.Panel]:
    return panels.curve_panels(drawing.subject, feature)
