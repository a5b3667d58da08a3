"""Showing exactly what would leave, and sending just that."""

from datetime import UTC, datetime
from functools import partial
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from metahunt.errors import MetaHuntError, PolicyError
from metahunt.protocol.keys import digest
from metahunt.protocol.names import Name
from metahunt.report.figures.canvas import inline_svg
from metahunt.report.layout import stylesheet
from metahunt.report.serving import as_download
from metahunt.support.notices import Notice, doubts_among
from metahunt_site import contributing, replies
from metahunt_site.disclosure.policy import DeclinedError
from metahunt_site.link.manifests import fetch_before_answering, get_manifest
from metahunt_site.replies import Reply
from metahunt_site.reviewing import fields_of, picture_of
from metahunt_site_page import policy, site_file
from metahunt_site_page.pages import Here, Site, Typed, as_text, render, see

router = APIRouter(prefix="/analyses/{name}")
_CHANGED = "The file or the settings have changed, so nothing was sent. Review it again."


@router.get("/review")
def review_page(name: Name, site: Here) -> Response:
    return _review_page(site, name)


@router.get("/review.html")
def save_review(name: Name, site: Here) -> Response:
    shown = {"site": site.store.membership().site, "now": datetime.now(UTC)} | _review(site, name)
    page = as_text("saved_review", style=Markup(stylesheet()), **shown)
    return HTMLResponse(page, headers=as_download(f"{name}-review.html"))


@router.post("/trustee")
def name_trustee(name: Name, site: Here, typed: Typed) -> Response:
    manifest, given = get_manifest(site.store, name)[0], typed.get("fingerprint") or "?"
    try:
        fingerprint = contributing.check_trustee(manifest, given, site.config().policy)
    except PolicyError:
        fault = (
            "This is not the fingerprint of this analysis's trustee. Ask the trustee for it again."
        )
        return _review_page(site, name, 422, typed=typed, faults={"fingerprint": fault})
    policy.name_trustee(site, fingerprint)
    return see(f"/analyses/{name}/review")


@router.post("/send")
def send(name: Name, site: Here, typed: Typed) -> Response:
    with site.turn:
        if typed.get("after") != _last_received(site, name):  # the same form, a second time
            return see(f"/analyses/{name}")
        if typed.get("inputs") != _of_inputs(site, name):
            return _review_page(site, name, 409, problem=_CHANGED)
        if typed.get("has_doubts") and not typed.get("accepted"):
            fault = "Nothing was sent. Mend what the doubts point to, or tick this."
            return _review_page(site, name, 422, faults={"accepted": fault})
        fetch_before_answering(site.home, name)
        prepare = partial(replies.reply, site.home, name, config := site.config(), dry=False)
        if typed.get("outputs") != _of_outputs(found := prepare()):
            return _review_page(site, name, 409, problem=_CHANGED)
        list(replies.send_all(site.home, found, config, prepare))
        site_file.end_hold(site, name)
    return see(f"/analyses/{name}")


def _review_page(site: Site, name: str, status: int = 200, **form: Any) -> Response:
    if not ((recipe := site.config().recipe(name)).has_rows or recipe.values):
        return see(f"/analyses/{name}/file")
    return render(site, "review", status, **_review(site, name) | form)


def _review(site: Site, name: str) -> dict[str, Any]:
    config, manifest = site.config(), get_manifest(site.store, name)[0]
    seals = {"after": _last_received(site, name), "inputs": _of_inputs(site, name)}
    found, refusal = Reply(None, None), None
    try:
        found = replies.reply(site.home, name, config, dry=True)
    except DeclinedError as error:
        found = Reply(None, None, error)
    except MetaHuntError as error:
        refusal = None if error.code == "unknown_trustee" else error
    release, notes = found.release, _notes(found)
    is_named = found.contribution or contributing.is_named(manifest, None, config.policy)
    return {
        "manifest": manifest,
        "file": config.recipe(name).data,
        "found": found,
        "refusal": refusal,
        "needs_trustee": bool(manifest.totals and not is_named),
        "doubts": doubts_among(notes),
        "notes": [own for own in notes if own not in doubts_among(notes)],
        "fields": fields_of(release) if release else {},
        "picture": Markup(inline_svg(picture_of(release)))
        if release and not release.undrawn
        else None,
        "statement": replies.statement(found.contribution) if found.contribution else {},
        "seals": seals | {"outputs": _of_outputs(found)},
    }


def _notes(found: Reply) -> list[Notice]:
    parts = filter(None, [found.release, found.contribution, found.declined])
    return [
        own
        for own in dict.fromkeys(n for part in parts for n in part.notes)
        if own != replies.UNNAMED
    ]


def _last_received(site: Site, name: str) -> str:
    return str(len(site.store.receipt_files(name)))


def _of_inputs(site: Site, name: str) -> str:
    recipe = (config := site.config()).recipe(name)
    files = (own.stat() for own in (recipe.data, recipe.values) if own and own.is_file())
    stamps = [(own.st_size, own.st_mtime_ns) for own in files]
    return digest(f"{recipe.model_dump_json()} {config.policy} {stamps}".encode())


def _of_outputs(found: Reply) -> str:
    """A database can change unseen. Private noise is drawn only after the review."""
    release = found.release and found.release.release
    values = release and not release.epsilon and release.values
    return digest(repr([values, found.contribution and found.contribution.people]).encode())
