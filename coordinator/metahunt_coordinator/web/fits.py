"""A fit's page while it waits, once it has failed, and once it has finished."""

from dataclasses import dataclass, field
from functools import lru_cache

from fastapi import Request, Response

from metahunt.answers.omissions import Omitted, attempt
from metahunt.protocol.api import Query
from metahunt.protocol.names import Name
from metahunt.report import panels
from metahunt.report.page import checks
from metahunt.report.parts.answer import Answer, answer
from metahunt.report.parts.by_arm import followed, in_focus
from metahunt.report.parts.differences import Differences, differences, each_difference
from metahunt.report.parts.left_out import Belief, Explanation
from metahunt.report.subject import Subject
from metahunt_coordinator.analyses import publishing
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
def fit_page(
    request: Request, id: Name, hub: Hub, user: User, feature: str = "", detail: int = -1
) -> Response:
    fit = requesting.status(hub, id, user)
    if fit.state != "finished":
        return render(request, "unfinished", fit=fit)
    result = finished.load(hub, fit.analysis, id, user)
    subject = reports.subject_of(result)
    drawing = _Drawing(result.status.record_digest, subject)
    query, (belief, explained, bases) = _focus(drawing, detail), _checks(drawing)
    return render(
        request,
        "fit",
        fit=fit,
        analysis=publishing.status(hub, fit.analysis, user),
        subject=subject,
        feature=feature,
        query=query,
        answer=_answer(drawing),
        differences=_differences(drawing, detail),
        thin=_thin(drawing),
        belief=belief,
        explanation=explained,
        curves=_curves(drawing, feature),
        bases=bases,
    )


@router.get("/fits/{id}/state")
def fit_state(id: Name, hub: Hub, user: User) -> Response:
    fit = requesting.status(hub, id, user)
    counts = {"Fit-Progress": f"{fit.progress.done}/{fit.progress.total}"} if fit.progress else {}
    return Response(fit.state, media_type="text/plain", headers=counts)


@router.get("/fits/{id}/sites.csv")
def download_sites(id: Name, hub: Hub, user: User) -> Response:
    result = finished_fit(hub, id, user)
    subject = reports.subject_of(result)
    drawing = _Drawing(result.status.record_digest, subject)
    query, belief = _focus(drawing, -1), _checks(drawing)[0]
    found = attempt("the differences between sites", lambda: differences(subject, query))
    table = site_table(subject, belief or None, found or None, query)
    return csv_file(f"{result.manifest.name}-sites.csv", table)


@lru_cache(maxsize=4)
def _focus(drawing: _Drawing, detail: int) -> Query:
    """`detail` numbers one of the questions by arm. Any other number leaves the choice open."""
    subject, query = drawing.subject, Query(functional="mean")
    if 0 <= detail < len(questions := subject.questions(query)):
        return Query(functional=questions[detail])
    return in_focus(subject, query)


@lru_cache(maxsize=4)
def _thin(drawing: _Drawing) -> tuple[float, ...]:
    return followed(drawing.subject).thin


@lru_cache(maxsize=4)
def _answer(drawing: _Drawing) -> Answer:
    return answer(drawing.subject, _focus(drawing, -1))


@lru_cache(maxsize=4)
def _differences(drawing: _Drawing, detail: int) -> list[Differences | Omitted]:
    """Every arm against the control, unless `detail` chooses one question."""
    subject, query = drawing.subject, _focus(drawing, detail)
    if not 0 <= detail < len(subject.questions(query)):
        return each_difference(subject, query)
    found = attempt("the differences between sites", lambda: differences(subject, query))
    return [] if found is None else [found]


@lru_cache(maxsize=4)
def _checks(
    drawing: _Drawing,
) -> tuple[Belief | Omitted | None, Explanation | Omitted | None, list[panels.Panel]]:
    return *checks(drawing.subject), panels.basis_panels(drawing.subject)


@lru_cache(maxsize=4)
def _curves(drawing: _Drawing, feature: str) -> list[panels.Panel]:
    return panels.feature_panels(drawing.subject, _focus(drawing, -1).alpha, feature)
