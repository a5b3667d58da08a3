"""Inviting sites from the dashboard: one, or many from a file."""

import base64
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastapi import Request, Response, UploadFile

from metahunt.errors import ConflictError, InputError, TooLargeError
from metahunt.protocol import api
from metahunt.protocol.api.membership import is_local
from metahunt.protocol.names import Name, check_name
from metahunt.tables.writing import as_csv
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.membership import invites
from metahunt_coordinator.membership.tokens import Role
from metahunt_coordinator.settings import is_address
from metahunt_coordinator.web.admin import render_sites
from metahunt_coordinator.web.pages import OWN_FORM, Typed, User, page_router, render, see
from metahunt_coordinator.web.session import hand_over, handed_over, prefix_of

router = page_router()
_NO_ADDRESS = "Give the address as a site would type it, such as https://hub.example.org."


@router.post("/invites", dependencies=OWN_FORM)
def invite_site(request: Request, hub: Hub, user: User, typed: Typed) -> Response:
    """The code is shown by another page, so that loading that again makes no new one."""
    user.require(Role.ADMIN)
    try:
        site, replace_key = check_name(typed.get("site", "")), bool(typed.get("replace_key"))
        invite = invites.invite(hub, api.InviteRequest(site=site, replace_key=replace_key), user)
    except (InputError, ConflictError) as error:
        return render_sites(request, hub, user, error.status, typed=typed, faults={"site": error})
    response = see(request, path := f"/invites/sites/{site}")
    hand_over(request, response, path, f"{_address(request, hub)} {invite.model_dump_json()}")
    return response


@router.get("/invites/sites/{site}")
def invite_page(request: Request, site: Name, user: User, address: str = "") -> Response:
    user.require(Role.ADMIN)
    url, _, issued = (handed_over(request) or "").partition(" ")
    invite = api.IssuedInvite.model_validate_json(issued) if issued else None
    typed = {"address": address.strip()}
    faults = {"address": _NO_ADDRESS} if address and not is_address(typed["address"]) else {}
    url = url if faults or not address else typed["address"].rstrip("/")
    shown: dict[str, Any] = {"invite": invite, "url": url, "is_local": is_local(url)}
    return render(request, "invited", site=site, typed=typed, faults=faults, **shown)


@router.post("/invites/sites/{site}/cancel", dependencies=OWN_FORM)
def cancel_invite(request: Request, site: Name, hub: Hub, user: User) -> Response:
    invites.cancel(hub, site, user)
    return see(request, "/sites")


@router.get("/invites/many")
def many_page(request: Request, hub: Hub, user: User) -> Response:
    user.require(Role.ADMIN)
    url = _address(request, hub)
    typed = {"address": "" if is_local(url) else url, "tidy": "true"}
    return render(request, "invite_many", typed=typed, issued=None)


@router.post("/invites/many", dependencies=OWN_FORM)
def invite_many(
    request: Request, hub: Hub, user: User, typed: Typed, file: UploadFile | None = None
) -> Response:
    from metahunt.tables.inputs.site_list import read_site_list  # loads pandas

    user.require(Role.ADMIN)
    url = typed.get("address", "").rstrip("/")
    faults = {} if is_address(url) else {"address": _NO_ADDRESS}
    try:
        if not (file and file.filename):
            raise InputError("Choose the file that lists the sites.")
        with TemporaryDirectory() as folder:
            name = Path(file.filename.replace("\0", "")).name[-60:].strip(".") or "sites"
            with (path := Path(folder, name)).open("wb") as copy:
                shutil.copyfileobj(file.file, copy)
            how = {"has_header": not typed.get("bare"), "tidy": bool(typed.get("tidy"))}
            listed = read_site_list(
                path, typed.get("column") or None, typed.get("sheet") or None, **how
            )
        if not faults:
            asked = api.InvitesRequest(sites=list(listed.rows), again=bool(typed.get("again")))
            issued = invites.invite_many(hub, asked, user)
    except (InputError, ConflictError, TooLargeError) as error:
        faults["file"] = str(error)
    if faults:
        return render(request, "invite_many", 422, typed=typed, faults=faults, issued=None)
    table = as_csv(listed.with_invites(issued, lambda own: own.message(url))).encode(
        "utf-8-sig", "replace"
    )
    content = base64.b64encode(table).decode()
    return render(request, "invite_many", issued=issued, notes=listed.notes, content=content)


def _address(request: Request, hub: Hub) -> str:
    origin = request.headers.get("origin") or f"{request.url.scheme}://{request.url.netloc}"
    return (hub.settings.public_url or origin + prefix_of(request)).rstrip("/")
