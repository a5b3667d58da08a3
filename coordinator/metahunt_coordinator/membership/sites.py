"""Enrolled sites: listing and revoking them, and their own requests for a new token or key."""

from collections.abc import Sequence

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, InputError, NotFoundError, SignatureError
from metahunt.protocol import api
from metahunt.protocol.documents.audit import CREDENTIALS, SITES
from metahunt.protocol.documents.membership import Renewal, Rotation
from metahunt.protocol.documents.totals import Offer
from metahunt.protocol.envelope import Signed, payload_digest
from metahunt.protocol.keys import decode_public_key, encode_public_key, fingerprint
from metahunt_coordinator.home import Coordinator, OnChange
from metahunt_coordinator.membership import enrolment, signers, tokens
from metahunt_coordinator.membership.tokens import STAFF, Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import (
    Invitation,
    MaskedUpload,
    Publication,
    Site,
    SiteKey,
    Standing,
    Submission,
    Token,
    TrusteeOffer,
    now,
)


def list_sites(coordinator: Coordinator, window: Window, by: Caller) -> api.Page[api.SiteStatus]:
    by.require(*STAFF)
    with coordinator.db.reading() as session:
        return page(session, select(Site), Site.name, window, lambda row: _describe(session, row))


def trustees(coordinator: Coordinator, by: Caller) -> list[str]:
    """Return the enrolled sites that have offered to be one."""
    by.require(*STAFF)
    offered = select(Site.name).where(Site.name.in_(select(TrusteeOffer.site)))
    with coordinator.db.reading() as session:
        return sorted(session.scalars(offered.where(Site.revoked_at.is_(None))))


def revoke(
    coordinator: Coordinator, name: str, by: Caller, then: OnChange
) -> api.SiteStatus | None:
    """End the site's key, token and invite, and leave its releases out of later fits.

    Return None for a site that had only been invited. Asking again changes nothing.
    """
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        site = session.get(Site, name)
        if invitation := session.scalar(select(Invitation).where(Invitation.site == name)):
            session.delete(invitation)
            if invitation.used_by is None:
                log.record(session, CREDENTIALS, str(by), "invite_cancelled", name)
        elif site is None and not log.has_recorded(session, CREDENTIALS, "invite_cancelled", name):
            raise NotFoundError(
                f'No site "{name}" is enrolled or invited. `metahunt admin sites` lists them. '
                "For an analyst or admin, add --person."
            )
        if site and not site.revoked_at:
            site.revoked_at = now()
            tokens.end(session, Caller(Role.SITE, name))
            log.record(session, SITES, str(by), "site_revoked", name)
            for analysis in _leave_out(session, name):
                then(coordinator, session, analysis)
        return _describe(session, site) if site else None


def renew_token(coordinator: Coordinator, name: str, envelope: bytes) -> api.Renewed:
    renewal, signer = _request(coordinator, name, Renewal, envelope)
    with coordinator.db.writing() as session:
        signers.current_site(session, name, signer.key)
        row = session.get(Token, renewal.token_digest)
        if row is None:
            days, site = coordinator.settings.site_token_days, signer.caller
            row = tokens.store(session, site, renewal.token_digest, days, str(site))
        elif (row.role, row.name, row.ended_at) != (Role.SITE, name, None):
            raise ConflictError("That token has been used before. Renew with a new one.")
    return api.Renewed(site=name, expires_at=row.expires_at)


def offer_as_trustee(coordinator: Coordinator, name: str, envelope: bytes) -> api.Offered:
    """Later analyses that name this site are sealed to its newest offer."""
    offer, signer = _request(coordinator, name, Offer, envelope)
    if fingerprint(decode_public_key(offer.key)) != signer.key:
        raise InputError("An offer must name the key that signed it. Offer again.")
    with coordinator.db.writing() as session:
        held = session.get(TrusteeOffer, name)
        if not held or payload_digest(held.envelope) != signer.digest:
            signers.current_site(session, name, signer.key)
            session.merge(TrusteeOffer(site=name, envelope=envelope))
            log.record(
                session, SITES, str(signer.caller), "trustee_offered", name, digest=signer.digest
            )
    return api.Offered(site=name, fingerprint=signer.digest)


def rotate_key(coordinator: Coordinator, name: str, request: api.RotationRequest) -> api.SiteStatus:
    """Asking again changes nothing, for as long as the new key is the site's present one."""
    rotation, signer = _request(coordinator, name, Rotation, request.by_old_key.as_bytes())
    new_key = decode_public_key(rotation.new_key)
    countersigned = Rotation.verified(request.by_new_key.as_bytes(), new_key)
    if countersigned != rotation or rotation.old_key != signer.key:
        raise InputError("Both keys must sign the same rotation, and it must name them both.")
    key_id, public_key = fingerprint(new_key), encode_public_key(new_key)
    with coordinator.db.writing() as session:
        if (known := session.get(SiteKey, key_id)) and known.site == name and known.rotation:
            return _describe(session, signers.current_site(session, name, key_id))
        site = signers.current_site(session, name, signer.key)
        enrolment.check_unused(session, key_id)
        proof = request.model_dump_json().encode()
        session.add(SiteKey(fingerprint=key_id, site=name, public_key=public_key, rotation=proof))
        site.key = key_id
        # Whoever has the old key may have the token too, or could get one with the used invite.
        tokens.end(session, signer.caller)
        used = (Invitation.site == name, Invitation.used_by.is_not(None))
        session.execute(delete(Invitation).where(*used))
        log.record(session, SITES, str(signer.caller), "key_rotated", name, public_key=public_key)
        return _describe(session, site)


def _request(
    coordinator: Coordinator, name: str, kind: type[Signed], envelope: bytes
) -> tuple[Signed, signers.Signer]:
    request, signer = signers.verified(coordinator, kind, envelope)
    assert isinstance(request, Renewal | Rotation | Offer)
    signer.check_is(request.site)
    signer.check_is(name)
    if request.coordinator != coordinator.fingerprint:
        raise SignatureError(
            "The request is meant for a coordinator with another key. Check the URL.",
            code="wrong_coordinator",
        )
    return request, signer


def _leave_out(session: Session, site: str) -> Sequence[Publication]:
    own = Submission.site == site
    current = select(Submission.analysis).where(own, Submission.standing == Standing.CURRENT)
    changed = session.scalars(select(Publication).where(Publication.name.in_(current))).all()
    kept = Submission.standing.in_([Standing.CURRENT, Standing.REPLACED, Standing.DECLINE])
    session.execute(update(Submission).where(own, kept).values(standing=Standing.REVOKED))
    masked = MaskedUpload.site == site, MaskedUpload.standing == Standing.CURRENT
    session.execute(update(MaskedUpload).where(*masked).values(standing=Standing.REVOKED))
    return changed


def _describe(session: Session, site: Site) -> api.SiteStatus:
    return api.SiteStatus(
        name=site.name,
        key_fingerprint=site.key,
        public_key=session.get_one(SiteKey, site.key).public_key,
        enrolled_at=site.enrolled_at,
        revoked_at=site.revoked_at,
    )
