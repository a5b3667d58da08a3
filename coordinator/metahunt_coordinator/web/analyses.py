"""An analysis's page: who has answered, its fits, and the form that starts one."""

import secrets
from typing import Annotated, Literal

from fastapi import Form, Request, Response

from metahunt.method.intervals.quantiles import bounded_alpha, scores_needed
from metahunt.populations.strata import Strata
from metahunt.protocol import api
from metahunt.protocol.names import Name
from metahunt.report.participation import by_state, detail, reasons, reminder
from metahunt.support.text import natural_key
from metahunt_coordinator.analyses import participation, publishing
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.fits import requesting
from metahunt_coordinator.store.paging import Window
from metahunt_coordinator.web.lists import Listing, Row
from metahunt_coordinator.web.pages import OWN_FORM, User, page_router, render, see

router = page_router()
MOST_LEFT_OUT = 40  # each costs a fit, and someone is watching


@router.get("/analyses/{name}")
def analysis_page(request: Request, name: Name, hub: Hub, user: User, after: str = "") -> Response:
    status, manifest = publishing.status(hub, name, user), publishing.manifest(hub, name, user)
    sites = sorted(participation.participants(hub, name, user), key=lambda s: natural_key(s.site))
    groups, listing = by_state(sites), Listing.of(request, list(map(_row, sites)), "State")
    if listing.is_download:
        return listing.as_file(f"{name}-participants")
    return render(
        request,
        "analysis",
        analysis=status,
        manifest=manifest,
        groups=groups,
        listing=listing,
        awaited=[own.site for own in sites if own.state in ("enrolled", "invited")],
        reminder=reminder(status),
        n_asked=len(sites) - len(groups.get("revoked", ())),
        reasons=reasons(sites),
        fits=requesting.list_fits(hub, name, Window(after, 10), user),
        fewest=api.FEWEST_TO_SUMMARISE,
        fewest_to_predict=api.FEWEST_SUBMISSIONS,
        fewest_for_95=scores_needed(0.05),
        most_left_out=MOST_LEFT_OUT,
        key=secrets.token_hex(16),
    )


@router.post("/analyses/{name}/closed", dependencies=OWN_FORM)
def close_or_reopen(
    request: Request, name: Name, hub: Hub, user: User, closed: Annotated[bool, Form()] = False
) -> Response:
    publishing.configure(hub, name, api.AnalysisSettings(closed=closed), user)
    return see(request, f"/analyses/{name}")


@router.post("/analyses/{name}/fits", dependencies=OWN_FORM)
def start_fit(
    request: Request,
    name: Name,
    hub: Hub,
    user: User,
    key: Annotated[Name, Form()],
    method: Annotated[Literal["auto", "paper"], Form()] = "auto",
    evaluate: Annotated[bool, Form()] = False,
) -> Response:
    """`key` makes a double click start one fit."""
    functional = Strata.of(publishing.manifest(hub, name, user)).or_baseline("mean")
    alpha = bounded_alpha(
        max(publishing.status(hub, name, user).submissions, api.FEWEST_SUBMISSIONS) - 1
    )
    evaluation = api.EvaluationRequest(alpha=alpha, functional=functional, max_sites=MOST_LEFT_OUT)
    options = api.FitOptions(method=method, evaluate=evaluation if evaluate else None)
    fit = requesting.request(hub, name, options, user, f"{key}-{method}-{evaluate}")
    return see(request, f"/fits/{fit.id}")


def _row(site: api.Participant) -> Row:
    words = detail(site) or api.SITE_STATES.get(site.state)
    return {"Site": site.site, "State": site.state, "Since": site.since, "Detail": words}
