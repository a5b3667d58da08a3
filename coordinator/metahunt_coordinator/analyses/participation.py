"""Where each site stands in an analysis, from its invite to its answer."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import Page, Participant
from metahunt.protocol.documents.audit import CREDENTIALS
from metahunt_coordinator.analyses import progress, publishing
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.invites import UNUSED
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window
from metahunt_coordinator.store.tables import (
    Invitation,
    MaskedUpload,
    Site,
    Standing,
    Submission,
    now,
)

_STATES: dict[str, str] = {
    Standing.CURRENT: "submitted",
    Standing.DECLINE: "declined",
    Standing.WITHDRAWAL: "withdrawn",
}


def participants(coordinator: Coordinator, name: str, by: Caller) -> list[Participant]:
    """Return the sites that the analysis names, or else all that were invited, by name."""
    with coordinator.db.reading() as session:
        named = publishing.manifest_of(coordinator, access.opened(session, name, by)).sites
        sites = {site.name: site for site in session.scalars(select(Site))}
        invites = {invite.site: invite for invite in session.scalars(UNUSED)}
        uploads = _last_uploads(session, name)
        found = [
            _describe(site, sites.get(site), invites.get(site), uploads.get(site))
            for site in sorted(set(named or sites.keys() | invites.keys()))
        ]
        masked = {own.site: own for own in session.scalars(progress.current_contributions(name))}
        trustee = access.publication(session, name).trustee
    # A trustee need have no data, so nobody waits for its answer.
    found = [_with_contribution(own, masked.get(own.site)) for own in found]
    return [own for own in found if named or (own.site, own.state) != (trustee, "enrolled")]


def of_one_site(session: Session, name: str, site: str) -> Participant:
    own = select(Submission).where(Submission.analysis == name, Submission.site == site)
    upload = session.scalar(own.order_by(Submission.sequence.desc()).limit(1))
    masked = session.scalar(progress.current_contributions(name).where(MaskedUpload.site == site))
    return _with_contribution(_describe(site, session.get(Site, site), None, upload), masked)


def turnout(session: Session, manifest: Manifest, position: int) -> tuple[int, int]:
    """Return how many sites had been invited by this position in the log, and had declined."""
    earlier = select(Submission.site, Submission.reason).where(
        Submission.analysis == manifest.name, Submission.id <= position
    )
    reasons = {row.site: row.reason for row in session.execute(earlier.order_by(Submission.id))}
    masked = select(MaskedUpload.site).where(MaskedUpload.analysis == manifest.name)
    contributed = set(session.scalars(masked.where(MaskedUpload.id <= position)))
    invited = set(manifest.sites or log.subjects(session, CREDENTIALS, "site_invited", position))
    if manifest.totals and not manifest.sites:
        invited.discard(manifest.totals.trustee)
    declined = {site for site, reason in reasons.items() if reason} - contributed
    return len(invited | contributed | reasons.keys()), len(declined)


def _with_contribution(site: Participant, contribution: MaskedUpload | None) -> Participant:
    if contribution is None:
        return site
    if site.state != "submitted":
        site = Participant(site=site.site, state="contributed", since=contribution.received_at)
    return site.model_copy(update={"contribution": contribution.sequence})


def list_participants(
    coordinator: Coordinator, name: str, window: Window, by: Caller
) -> Page[Participant]:
    rest = [own for own in participants(coordinator, name, by) if own.site > window.after]
    shown = rest[: window.limit]
    return Page(items=shown, next=shown[-1].site if len(rest) > len(shown) else None)


def _last_uploads(session: Session, name: str) -> dict[str, Submission]:
    own = select(Submission).where(Submission.analysis == name).order_by(Submission.sequence)
    return {upload.site: upload for upload in session.scalars(own)}


def _describe(
    name: str, site: Site | None, invite: Invitation | None, upload: Submission | None
) -> Participant:
    if site and not site.revoked_at:
        if upload is None or upload.standing not in _STATES:  # a revocation has ended it
            return Participant(site=name, state="enrolled", since=site.enrolled_at)
        return Participant(
            site=name,
            state=_STATES[upload.standing],
            reason=upload.reason,
            since=upload.received_at,
            sequence=upload.sequence,
        )
    if invite:
        state = "expired" if invite.expires_at < now() else "invited"
        return Participant(site=name, state=state, expires_at=invite.expires_at)
    if site:
        return Participant(site=name, state="revoked", since=site.revoked_at)
    return Participant(site=name, state="uninvited")
