"""Routes that let sites and people in, and out again."""

from fastapi import APIRouter

from metahunt import __version__
from metahunt.protocol import api
from metahunt.protocol.documents import bundle
from metahunt.protocol.keys import encode_public_key
from metahunt.protocol.names import Name
from metahunt_coordinator.api.dependencies import Admin, Analyst, GuardedHub, Hub, Paged, RawBody
from metahunt_coordinator.api.reference import raw_body
from metahunt_coordinator.audit import entries
from metahunt_coordinator.fits.requesting import refit
from metahunt_coordinator.membership import access, enrolment, invites, sites

router = APIRouter(prefix="/v1", tags=["membership"])


@router.get("/coordinator")
def get_coordinator(hub: Hub) -> api.CoordinatorInfo:
    """The key that signs manifests, receipts and records. An invite carries its fingerprint."""
    key = encode_public_key(hub.key.public_key())
    return api.CoordinatorInfo(
        public_key=key,
        version=__version__,
        fingerprint=hub.fingerprint,
        newest_format=bundle.FORMAT,
        public_url=hub.settings.public_url,
    )


@router.post("/invites", status_code=201)
def invite_site(request: api.InviteRequest, hub: Hub, admin: Admin) -> api.IssuedInvite:
    """A one-time code, which cancels the site's earlier one."""
    return invites.invite(hub, request, admin)


@router.post("/invites/batch", status_code=201)
def invite_sites(request: api.InvitesRequest, hub: Hub, admin: Admin) -> api.IssuedInvites:
    """A code for each site that is not enrolled, invited or revoked. All are made, or none."""
    return invites.invite_many(hub, request, admin)


@router.get("/invites")
def list_invites(window: Paged, hub: Hub, admin: Admin) -> api.Page[api.OpenInvite]:
    """Those that have not been used, without their codes."""
    return invites.list_invites(hub, window, admin)


@router.delete("/invites/{site}", status_code=204)
def cancel_invite(site: Name, hub: Hub, admin: Admin) -> None:
    """Ends only an unused invite. A site that is enrolled stays so."""
    invites.cancel(hub, site, admin)


@router.post("/enrolments", status_code=201)
def enrol_site(request: api.EnrolmentRequest, hub: GuardedHub) -> api.Enrolled:
    """The invite inside the signed proof authenticates this request."""
    return enrolment.enrol(hub, request)


@router.get("/sites")
def list_sites(window: Paged, hub: Hub, analyst: Analyst) -> api.Page[api.SiteStatus]:
    """Revoked sites are listed too."""
    return sites.list_sites(hub, window, analyst)


@router.delete("/sites/{site}", status_code=204)
def revoke_site(site: Name, hub: Hub, admin: Admin) -> None:
    """Ends its key, token and invite. Later fits leave its releases out."""
    sites.revoke(hub, site, admin, then=refit)


@router.post("/sites/{site}/token", openapi_extra=raw_body("Envelope"))
def renew_site_token(site: Name, envelope: RawBody, hub: GuardedHub) -> api.Renewed:
    """The body is a `renewal` that the site signed, with the digest of a token that it drew."""
    return sites.renew_token(hub, site, envelope)


@router.post("/sites/{site}/key")
def rotate_site_key(site: Name, request: api.RotationRequest, hub: GuardedHub) -> api.SiteStatus:
    """The two signatures authenticate this request. It also ends the site's token."""
    return sites.rotate_key(hub, site, request)


@router.post("/tokens", status_code=201)
def issue_token(request: api.TokenRequest, hub: Hub, admin: Admin) -> api.IssuedToken:
    """An analyst's or admin's token. It replaces an earlier token of the same name."""
    return access.issue_token(hub, request, admin)


@router.get("/tokens")
def list_tokens(window: Paged, hub: Hub, admin: Admin) -> api.Page[api.TokenStatus]:
    """Who holds a token, and until when."""
    return access.list_tokens(hub, window, admin)


@router.delete("/tokens/{holder}", status_code=204)
def revoke_token(holder: Name, hub: Hub, admin: Admin) -> None:
    """Ends a person's token, and their access to every analysis."""
    access.revoke_token(hub, holder, admin)


@router.get("/audit")
def read_audit_log(
    window: Paged, hub: Hub, admin: Admin, newest_first: bool = False
) -> api.Page[api.AuditEntry]:
    """Every change, each chained to the one before."""
    return entries.read(hub, window, admin, newest_first=newest_first)


@router.post("/sites/{site}/offer", openapi_extra=raw_body("Envelope"))
def offer_as_trustee(site: Name, envelope: RawBody, hub: GuardedHub) -> api.Offered:
    """The body is an `offer` that the site signed. Analyses can then name it as their trustee."""
    return sites.offer_as_trustee(hub, site, envelope)
