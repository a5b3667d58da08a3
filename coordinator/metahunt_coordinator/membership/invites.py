"""Inviting sites, one or many at a time."""

import secrets
from datetime import timedelta

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, NotFoundError
from metahunt.protocol import api
from metahunt.protocol.documents.audit import CREDENTIALS
from metahunt.protocol.documents.invite import Invite
from metahunt.protocol.keys import digest
from metahunt.protocol.names import check_new_names
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Invitation, Site, now

UNUSED = select(Invitation).where(Invitation.used_by.is_(None))


def invite(coordinator: Coordinator, request: api.InviteRequest, by: Caller) -> api.IssuedInvite:
    """Make the site's invite, which cancels any earlier one."""
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        site = session.get(Site, request.site)
        if site and not (site.revoked_at or request.replace_key):
            raise ConflictError(
                f'The site "{request.site}" is already enrolled. If it has lost its home, invite '
                "it with a new key; for another site, choose another name.",
                code="already_enrolled",
            )
        check_new_names([request.site], _names_in_use(session))
        return _issue(coordinator, session, [request.site], request.days, by)[0]


def invite_many(
    coordinator: Coordinator, request: api.InvitesRequest, by: Caller
) -> api.IssuedInvites:
    """Make all the invites or none.

    A list is often run again after it has grown. That must not cancel invites that are on their
    way, nor let a revoked site back in.
    """
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        known = _names_in_use(session)
        check_new_names(request.sites, known)
        passed_over = {"enrolled", "revoked"} | (set() if request.again else {"invited"})
        skipped = {site: known[site] for site in request.sites if known.get(site) in passed_over}
        wanted = [site for site in dict.fromkeys(request.sites) if site not in skipped]
        invites = _issue(coordinator, session, wanted, request.days, by)
    return api.IssuedInvites(invites=invites, skipped=skipped)


def cancel(coordinator: Coordinator, site: str, by: Caller) -> None:
    """End the site's unused invite, and nothing else. Asking again changes nothing."""
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        if invitation := session.scalar(UNUSED.where(Invitation.site == site)):
            session.delete(invitation)
            log.record(session, CREDENTIALS, str(by), "invite_cancelled", site)
        elif not log.has_recorded(session, CREDENTIALS, "invite_cancelled", site):
            raise NotFoundError(f'"{site}" has no unused invite. It may have enrolled meanwhile.')


def list_invites(coordinator: Coordinator, window: Window, by: Caller) -> api.Page[api.OpenInvite]:
    by.require(Role.ADMIN)
    with coordinator.db.reading() as session:
        return page(session, UNUSED, Invitation.site, window, _describe)


def _names_in_use(session: Session) -> dict[str, str]:
    """Return each one's state: invited, enrolled or revoked."""
    invited = session.scalars(select(Invitation.site).where(Invitation.expires_at >= now()))
    return dict.fromkeys(invited, "invited") | {
        name: "revoked" if revoked_at else "enrolled"
        for name, revoked_at in session.execute(select(Site.name, Site.revoked_at))
    }


def _issue(
    coordinator: Coordinator, session: Session, sites: list[str], days: float, by: Caller
) -> list[api.IssuedInvite]:
    issued = {site: Invite(secrets.token_hex(16), coordinator.fingerprint) for site in sites}
    expires_at = now() + timedelta(days=days)
    session.execute(delete(Invitation).where(Invitation.site.in_(sites)))
    rows = [{"digest": digest(own.secret.encode()), "site": site} for site, own in issued.items()]
    if rows:
        session.execute(insert(Invitation).values(expires_at=expires_at), rows)
    details = {"expires_at": expires_at.isoformat(timespec="seconds")}
    log.record_each(session, CREDENTIALS, str(by), "site_invited", sites, details)
    return [
        api.IssuedInvite(site=site, code=own.code, expires_at=expires_at)
        for site, own in issued.items()
    ]


def _describe(row: Invitation) -> api.OpenInvite:
    return api.OpenInvite(site=row.site, expires_at=row.expires_at, expired=row.expires_at < now())
