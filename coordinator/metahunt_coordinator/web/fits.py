"""A fit's page while it waits, once it has failed, and once it has finished."""

from functools import lru_cache
from typing import Any

from fastapi import Request, Response

from metahunt.answers.fit import Fit
from metahunt.answers.paper.gathering import scales_for, tables, usual_scale
from metahunt.answers.results import Results
from metahunt.method.options import Scale
from metahunt.protocol.api import FitStatus, ReportRequest, TablesRequest
from metahunt.protocol.names import Name
from metahunt.report import page, word
from metahunt.report.downloads import site_table
from metahunt.report.parts.panels import feature_panels
from metahunt.tables import workbook
from metahunt_coordinator import answers
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.audit import bundles
from metahunt_coordinator.fits import attempts, finished, requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.web.downloads import attachment, csv_file
from metahunt_coordinator.web.pages import OWN_FORM, User, page_router, render, see
from metahunt_coordinator.web.question_form import Asking

router = page_router()
# A `Fit` never changes: one that falls out of date is loaded anew. So its figures can be kept.
_kept = lru_cache(maxsize=4)
_opening, _checked, _curves = (
    _kept(page.opening_parts),
    _kept(page.checked_parts),
    _kept(feature_panels),
)
_differences = _kept(page.drawn_differences)


def finished_fit(coordinator: Coordinator, fit_id: str, user: Caller) -> tuple[FitStatus, Fit]:
    status = requesting.status(coordinator, fit_id, user)
    return status, finished.load(coordinator, status.analysis, fit_id, user)


@router.get("/fits/{id}")
def fit_page(
    request: Request, id: Name, hub: Hub, user: User, feature: str = "", detail: int = -1
) -> Response:
    status = requesting.status(hub, id, user)
    if status.state != "finished":
        return render(request, "unfinished", fit=status)
    fit = finished.load(hub, status.analysis, id, user)
    whole, viewed = _results(fit), _on_view(fit, detail)
    opening: dict[str, Any] = _opening(whole) | {
        **_paper(whole),
        "scales": scales_for(fit) if fit.subject.strata.arm else [],
        "usual_scale": usual_scale(fit),
        "fitted": status,
        "asking": Asking(fit),
        "analysis": publishing.status(hub, status.analysis, user),
    }
    if fit.of_sites is None:
        return render(request, "fit", **opening, curves=[])
    return render(
        request,
        "fit",
        **opening | _checked(fit),
        feature=feature,
        questions=whole.questions,
        focus=viewed.focus,
        differences=_differences(viewed, is_alone=viewed is not whole),
        thin=whole.followed.thin,
        curves=_curves(fit, whole.query.alpha, feature),
    )


@router.get("/fits/{id}/state")
def fit_state(id: Name, hub: Hub, user: User) -> Response:
    fit = requesting.status(hub, id, user)
    counts = {"Fit-Progress": f"{fit.progress.done}/{fit.progress.total}"} if fit.progress else {}
    return Response(fit.state, media_type="text/plain", headers=counts)


@router.post("/fits/{id}/cancel", dependencies=OWN_FORM)
def cancel_fit(request: Request, id: Name, hub: Hub, user: User) -> Response:
    return see(request, f"/analyses/{attempts.cancel(hub, id, user).analysis}")


@router.get("/fits/{id}/sites.csv")
def download_sites(id: Name, hub: Hub, user: User, detail: int = -1) -> Response:
    status, fit = finished_fit(hub, id, user)
    table = site_table(_on_view(fit, detail), _checked(fit)["scores"] or None)
    return csv_file(f"{status.analysis}-sites.csv", table)


@router.get("/fits/{id}/bundle.zip")
def download_bundle(id: Name, hub: Hub, user: User) -> Response:
    name = requesting.status(hub, id, user).analysis
    return attachment(f"{name}-bundle.zip", bundles.export(hub, name, id, user), "application/zip")


@router.get("/fits/{id}/tables.xlsx")
def download_tables(id: Name, hub: Hub, user: User, scale: Scale = "difference") -> Response:
    status, fit = finished_fit(hub, id, user)
    content = workbook.as_workbook(tables(fit, TablesRequest(scale=scale)))
    return attachment(f"{status.analysis}-tables.xlsx", content, workbook.MEDIA_TYPE)


@router.get("/fits/{id}/report.docx")
def download_word_report(id: Name, hub: Hub, user: User) -> Response:
    status, fit = finished_fit(hub, id, user)
    content = answers.word_report(fit, ReportRequest())
    return attachment(f"{status.analysis}-report.docx", content, word.MEDIA_TYPE)


@_kept
def _paper(whole: Results[Fit]) -> dict[str, Any]:
    return page.paper_parts(whole, _opening(whole)["answer"])


@_kept
def _results(fit: Fit) -> Results[Fit]:
    return Results(fit)


@_kept
def _detailed(whole: Results[Fit], detail: int) -> Results[Fit]:
    return whole.asking(functional=whole.questions[detail])


def _on_view(fit: Fit, detail: int) -> Results[Fit]:
    """`detail` numbers one of the questions by arm. Any other number leaves the choice open."""
    whole = _results(fit)
    return _detailed(whole, detail) if 0 <= detail < len(whole.questions) else whole
