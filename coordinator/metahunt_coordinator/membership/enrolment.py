"""Taking in the key of a site that was invited."""

from sqlalchemy.orm import Session

from metahunt.errors import AuthenticationError, ConflictError
from metahunt.protocol import api
from metahunt.protocol.documents.audit import SITES
from metahunt.protocol.documents.invite import Enrolment
from metahunt.protocol.documents.membership import new_token
from metahunt.protocol.keys import decode_public_key, digest, encode_public_key, fingerprint
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import tokens
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.tables import Invitation, Site, SiteKey, now


def enrol(coordinator: Coordinator, request: api.EnrolmentRequest) -> api.Enrolled:
    """Bind the invite to the key that signed for it.

    That same key may ask again while the invite lasts, in case the answer was lost.
    """
    key = decode_public_key(request.public_key)
    proof = Enrolment.verified(request.proof.as_bytes(), key)
    key_id, token = fingerprint(key), new_token()
    with coordinator.db.reading() as session:  # so that strangers never queue for the write lock
        coordinator.rates.count_site(_invitation(coordinator, session, proof, key_id).site)
    with coordinator.db.writing() as session:
        invitation = _invitation(coordinator, session, proof, key_id)
        site = Caller(Role.SITE, invitation.site)
        if invitation.used_by is None:
            _register(session, site, key_id, encode_public_key(key))
            invitation.used_by = key_id
        days = coordinator.settings.site_token_days
        row = tokens.store(session, site, digest(token.encode()), days, str(site))
    return api.Enrolled(site=site.name, token=token, expires_at=row.expires_at)


def check_unused(session: Session, key_id: str) -> None:
    if session.get(SiteKey, key_id):
        raise ConflictError(
            "This key has been enrolled before. Make a new one, or enrol from a new, empty home.",
            code="already_enrolled",
        )


def _invitation(
    coordinator: Coordinator, session: Session, proof: Enrolment, key_id: str
) -> Invitation:
    invitation = session.get(Invitation, digest(proof.invite.encode()))
    if invitation is None or proof.coordinator != coordinator.fingerprint:
        raise _refusal("was not issued here, or has been replaced or cancelled")
    if invitation.used_by not in (None, key_id):
        raise _refusal("has already been used")
    if invitation.expires_at < now():
        raise _refusal(f"expired on {invitation.expires_at:%Y-%m-%d}")
    return invitation


def _register(session: Session, site: Caller, key_id: str, public_key: str) -> None:
    check_unused(session, key_id)
    session.merge(Site(name=site.name, key=key_id, enrolled_at=now(), revoked_at=None))
    session.flush()
    session.add(SiteKey(fingerprint=key_id, site=site.name, public_key=public_key))
    log.record(session, SITES, str(site), "site_enrolled", site.name, public_key=public_key)


def _refusal(cause: str) -> AuthenticationError:
    return AuthenticationError(
        f"The invite {cause}. Ask the coordinator's admin for a new one.", code="invalid_invite"
    )
