"""Inviting sites, and taking in their keys."""

import json
import secrets
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from metahunt.errors import AuthenticationError, ConflictError
from metahunt.protocol import api
from metahunt.protocol.invite import Enrolment, Invite
from metahunt.protocol.keys import decode_public_key, digest, encode_public_key, fingerprint
from metahunt_coordinator import tokens
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Invitation, Site, SiteKey, now

_CURRENT_KEYS = select(SiteKey).where(SiteKey.retired_at.is_(None))


def invite(coordinator: Coordinator, request: api.InviteRequest) -> api.IssuedInvite:
    """Make the site's invite, which cancels any earlier one."""
    issued = Invite(secrets.token_hex(16), coordinator.fingerprint)
    expires_at = now() + timedelta(days=request.days)
    with coordinator.db.writing() as session:
        if session.get(Site, request.site) and not request.replace_key:
            raise ConflictError(
                f'The site "{request.site}" is already enrolled. If it has lost its home, invite '
                "it with --replace-key; for another site, choose another name.",
                code="already_enrolled",
            )
        session.execute(delete(Invitation).where(Invitation.site == request.site))
        secret = digest(issued.secret.encode())
        session.add(Invitation(digest=secret, site=request.site, expires_at=expires_at))
    return api.IssuedInvite(site=request.site, code=issued.code, expires_at=expires_at)


def enrol(coordinator: Coordinator, request: api.EnrolmentRequest) -> api.Enrolled:
    """Bind the invite to the key that signed for it.

    That same key may ask again while the invite lasts, in case the answer was lost.
    """
    key = decode_public_key(request.public_key)
    proof = Enrolment.verified(json.dumps(request.proof.model_dump()).encode(), key)
    key_id = fingerprint(key)
    with coordinator.db.writing() as session:
        invitation = session.get(Invitation, digest(proof.invite.encode()))
        if invitation is None or proof.coordinator != coordinator.fingerprint:
            raise _refusal("was not issued here, or a newer one has replaced it")
        if invitation.used_by not in (None, key_id):
            raise _refusal("has already been used")
        if invitation.expires_at < now():
            raise _refusal(f"expired on {invitation.expires_at:%Y-%m-%d}")
        if invitation.used_by is None:
            _register(session, invitation.site, key_id, encode_public_key(key))
            invitation.used_by = key_id
        token = tokens.issue(session, tokens.Role.SITE, invitation.site)
    return api.Enrolled(site=invitation.site, token=token)


def list_sites(coordinator: Coordinator, window: Window) -> api.Page[api.SiteStatus]:
    def describe(key: SiteKey) -> api.SiteStatus:
        return api.SiteStatus(
            name=key.site, key_fingerprint=key.fingerprint, enrolled_at=key.enrolled_at
        )

    with coordinator.db.reading() as session:
        return page(session, _CURRENT_KEYS, SiteKey.site, window, describe)


def _register(session: Session, site: str, key_id: str, public_key: str) -> None:
    if session.get(SiteKey, key_id):
        raise ConflictError(
            "This key has been enrolled before. Enrol from a new, empty home.",
            code="already_enrolled",
        )
    session.merge(Site(name=site))
    for earlier in session.scalars(_CURRENT_KEYS.where(SiteKey.site == site)):
        earlier.retired_at = now()
    session.add(SiteKey(fingerprint=key_id, site=site, public_key=public_key, enrolled_at=now()))
    session.flush()


def _refusal(cause: str) -> AuthenticationError:
    return AuthenticationError(
        f"The invite {cause}. Ask the coordinator's admin for a new one.", code="invalid_invite"
    )
