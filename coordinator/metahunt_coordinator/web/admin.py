"""The list of sites, revoking one, and the audit log."""

from typing import Any

from fastapi import Request, Response

from metahunt.protocol import api
from metahunt.protocol.names import Name
from metahunt.support.text import natural_key
from metahunt_coordinator.api.dependencies import Hub
from metahunt_coordinator.audit import entries
from metahunt_coordinator.fits.requesting import refit
from metahunt_coordinator.membership import invites, sites
from metahunt_coordinator.membership.tokens import Role
from metahunt_coordinator.store.paging import every
from metahunt_coordinator.web.lists import Digest, Listing, Row
from metahunt_coordinator.web.pages import OWN_FORM, User, page_router, render, see

router = page_router()
# Any other action is its own words, such as "site_enrolled".
_ACTIONS = {
    "founded": "Coordinator set up",
    "restored": "Restored from a backup",
    "refit_set": "Automatic fits switched",
    "key_rotated": "Site's key replaced",
    "trustee_offered": "Offered to be a trustee",
}


@router.get("/sites")
def sites_page(request: Request, hub: Hub, user: User) -> Response:
    return render_sites(request, hub, user)


def render_sites(
    request: Request, hub: Hub, user: User, status: int = 200, **form: Any
) -> Response:
    enrolled = every(lambda window: sites.list_sites(hub, window, user))
    is_admin = user.role is Role.ADMIN
    unused = every(lambda window: invites.list_invites(hub, window, user)) if is_admin else []
    rows = [*map(_of_site, enrolled), *map(_of_invite, unused)]
    listing = Listing.of(request, sorted(rows, key=lambda r: natural_key(str(r["Site"]))), "State")
    if listing.is_download:
        return listing.as_file("sites")
    return render(request, "sites", status, listing=listing, **form)


@router.get("/sites/{site}/revoke")
def confirm_revocation(request: Request, site: Name, user: User) -> Response:
    user.require(Role.ADMIN)
    return render(request, "revoke", site=site)


@router.post("/sites/{site}/revoke", dependencies=OWN_FORM)
def revoke_site(request: Request, site: Name, hub: Hub, user: User) -> Response:
    sites.revoke(hub, site, user, then=refit)
    return see(request, "/sites")


@router.get("/audit")
def audit_page(request: Request, hub: Hub, user: User) -> Response:
    found = every(lambda window: entries.read(hub, window, user, newest_first=True))
    listing = Listing.of(request, list(map(_of_entry, found)), "What")
    if listing.is_download:
        return listing.as_file("audit-log")
    return render(request, "audit", listing=listing)


def _of_site(site: api.SiteStatus) -> Row:
    return {
        "Site": site.name,
        "State": "revoked" if site.revoked_at else "enrolled",
        "Since": site.revoked_at or site.enrolled_at,
        "Invite ends": None,
        "Key": Digest(site.key_fingerprint),
    }


def _of_invite(invite: api.OpenInvite) -> Row:
    state = "invite ran out" if invite.expired else "invited"
    return {
        "Site": invite.site,
        "State": state,
        "Since": None,
        "Invite ends": invite.expires_at,
        "Key": None,
    }


def _of_entry(entry: api.AuditEntry) -> Row:
    return {
        "No.": entry.index,
        "When": entry.at,
        "Who": _party(entry.actor),
        "What": _ACTIONS.get(entry.action) or entry.action.replace("_", " ").capitalize(),
        "Analysis": entry.analysis,
        "Subject": (Digest if entry.action == "founded" else _party)(entry.subject or ""),
        "Hash": Digest(entry.head),
    }


def _party(written: str) -> str:
    role, _, name = written.partition(":")
    return f"{name} ({role})" if name and role in list(Role) else written
