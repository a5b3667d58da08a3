"""One analysis: what it asks, where the site stands, opting out, and the site's own results."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Form, Response
from fastapi.responses import HTMLResponse

from metahunt.errors import MetaHuntError
from metahunt.protocol.api import OwnAnalysis
from metahunt.protocol.documents.reasons import MEANINGS, Reason
from metahunt.protocol.names import Name
from metahunt.report.dictionary import columns_of, render_dictionary, stated_covariates
from metahunt.report.serving import STANDALONE, as_download
from metahunt_site import consortium, status
from metahunt_site.link import delivery
from metahunt_site.link.manifests import fetch
from metahunt_site_page.pages import Here, Site, render, see

router = APIRouter(prefix="/analyses")


@router.get("")
def go_to_analysis(name: Name) -> Response:
    return see(f"/analyses/{name}")


@router.get("/{name}")
def analysis_page(name: Name, site: Here) -> Response:
    manifest = fetch(site.home, name)
    return render(
        site,
        "analysis",
        manifest=manifest,
        columns=list(columns_of(manifest)),
        stated=stated_covariates(manifest),
        own=_at_the_coordinator(site, name),
        state=status.status(site.home).analyses.get(name),
        has_sent=any(site.store.for_kind(k).last_sent(name) for k in ("release", "contribution")),
        recipe=site.config().recipe(name),
        reasons={"": "Choose a reason"} | MEANINGS,
    )


@router.get("/{name}/dictionary")
def dictionary_page(name: Name, site: Here) -> Response:
    manifest = fetch(site.home, name)
    policy = site.config().policy.tightened_by(manifest.policy)
    return HTMLResponse(render_dictionary(manifest, policy.model_dump()), headers=STANDALONE)


@router.post("/{name}/decline")
def decline(name: Name, site: Here, reason: Annotated[Reason, Form()]) -> Response:
    with site.turn:
        own = _at_the_coordinator(site, name)
        if not (own and own.standing.reason == reason):
            delivery.decline(site.home, name, reason)
    return see(f"/analyses/{name}")


@router.post("/{name}/withdraw")
def withdraw(name: Name, site: Here) -> Response:
    with site.turn:
        own = _at_the_coordinator(site, name)
        if own and own.standing.state == "withdrawn":
            return see(f"/analyses/{name}")
        receipt = delivery.withdraw(site.home, name)
    return see("/history" if receipt.locked else f"/analyses/{name}")


@router.get("/{name}/results")
def own_results(name: Name, site: Here) -> Response:
    """The coordinator wrote this page, so it must not be able to act as the operator's own."""
    return HTMLResponse(consortium.given_back(site.home, name, "report"), headers=STANDALONE)


@router.get("/{name}/model.json")
def own_model(name: Name, site: Here) -> Response:
    content = consortium.given_back(site.home, name, "model")
    return Response(content, 200, as_download(f"{name}-model.json"), "application/json")


def _at_the_coordinator(site: Site, name: str) -> OwnAnalysis | None:
    with suppress(MetaHuntError):  # the home's own records serve without it
        return next((own for own in consortium.analyses(site.home) if own.name == name), None)
    return None
