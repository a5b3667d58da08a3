"""An admin's pages: the sites, and the audit log."""

from typing import Annotated, Any

from fastapi import Form, Request, Response

from metahunt.errors import ConflictError, InputError
from metahunt.protocol import api
from metahunt.protocol.names import Name
from metahunt.support.validation import validate
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.audit import entries
from metahunt_coordinator.fits.requesting import refit
from metahunt_coordinator.membership import invites, sites
from metahunt_coordinator.membership.tokens import Role
from metahunt_coordinator.store.paging import Window, every
from metahunt_coordinator.web.pages import OWN_FORM, User, page_router, render, see
from metahunt_coordinator.web.session import prefix_of

router = page_router()
_ROWS = 100


@router.get("/sites")
def sites_page(request: Request, hub: Hub, user: User, after: str = "") -> Response:
    return _sites_page(request, hub, user, after)


@router.post("/invites", dependencies=OWN_FORM)
def invite_site(
    request: Request,
    hub: Hub,
    user: User,
    site: Annotated[str, Form()] = "",
    replace_key: Annotated[bool, Form()] = False,
) -> Response:
    try:
        fields = {"site": site.strip(), "replace_key": replace_key}
        invite = invites.invite(hub, validate(api.InviteRequest, fields, "The invite"), user)
    except (InputError, ConflictError) as error:
        return _sites_page(request, hub, user, "", error.status, problem=str(error), typed=site)
    origin = request.headers.get("origin") or f"{request.url.scheme}://{request.url.netloc}"
    url = origin + prefix_of(request)
    return render(request, "invited", 201, invite=invite, url=url)


@router.get("/sites/{site}/revoke")
def confirm_revocation(request: Request, site: Name, user: User) -> Response:
    user.require(Role.ADMIN)
    return render(request, "revoke", site=site)


@router.post("/sites/{site}/revoke", dependencies=OWN_FORM)
def revoke_site(request: Request, site: Name, hub: Hub, user: User) -> Response:
    sites.revoke(hub, site, user, then=refit)
    return see(request, "/sites")


@router.get("/audit")
def audit_page(request: Request, hub: Hub, user: User, after: str = "") -> Response:
    page = entries.read(hub, Window(after, _ROWS), user, newest_first=True)
    return render(request, "audit", page=page)


def _sites_page(
    request: Request, hub: Hub, user: User, after: str, status: int = 200, **form: Any
) -> Response:
    page = sites.list_sites(hub, Window(after, _ROWS), user)
    is_admin = user.role is Role.ADMIN
    unused = every(lambda window: invites.list_invites(hub, window, user)) if is_admin else []
    n_active, form = sites.count_active(hub, user), {"problem": None, "typed": ""} | form
    return render(request, "sites", status, page=page, unused=unused, n_active=n_active, **form)
