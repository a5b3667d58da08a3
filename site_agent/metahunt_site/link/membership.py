"""Being a member: enrolling, trusting one coordinator, and keeping the token and key fresh."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.errors import (
    AuthenticationError,
    ConflictError,
    InputError,
    RateLimitError,
    SignatureError,
)
from metahunt.protocol import api
from metahunt.protocol.documents.invite import Enrolment, Invite
from metahunt.protocol.documents.membership import Renewal, Rotation, new_token
from metahunt.protocol.envelope import Envelope, Signed, unseal
from metahunt.protocol.keys import (
    create_key,
    decode_public_key,
    digest,
    encode_public_key,
    fingerprint,
    load_key,
)
from metahunt.support.files import is_there, replace_durably
from metahunt_site.home import Home, Membership
from metahunt_site.link.uplink import Uplink

Result = TypeVar("Result")


def enrol(
    home: Path, invite: str, url: str, *, allow_http: bool = False, ca_file: Path | None = None
) -> str:
    """Join the coordinator that issued `invite`, pin its key, and return the site's name.

    Enrolling again with the same invite only records the coordinator's new address.
    """
    invitation, store = Invite.parse(invite), Home(home)
    uplink, invite_digest = Uplink.to(url, allow_http, ca_file), digest(invitation.code.encode())
    with store.locked():
        if store.is_enrolled:
            if store.membership().invite_digest != invite_digest:
                raise already_enrolled(store)
            move(home, url, allow_http=allow_http, ca_file=ca_file)
            return store.membership().site
        # Checked first, so that the invite's secret never goes to a wrong address.
        coordinator_key = check_coordinator(uplink, invitation.coordinator, "the invite names")
        enrolled = uplink.enrol(enrolment_request(store, invitation))
        store.save(
            Membership(
                site=enrolled.site,
                token=enrolled.token,
                url=url,
                allow_http=allow_http,
                ca_pem=uplink.ca_pem,
                coordinator_key=coordinator_key,
                invite_digest=invite_digest,
            )
        )
        return enrolled.site


def move(home: Path, url: str, *, allow_http: bool = False, ca_file: Path | None = None) -> None:
    """Record the coordinator's new address or CA, once the pinned key has been found there.

    `site run` does not go back to the address that is left, though its configuration names it.
    """
    store = Home(home)
    known = store.membership()
    reach_at(store, url, allow_http, ca_file)
    former = [old for old in dict.fromkeys([*known.former_urls, known.url]) if old and old != url]
    if former != known.former_urls:
        store.update(former_urls=former)


def reach_at(store: Home, url: str, allow_http: bool, ca_file: Path | None) -> None:
    uplink = Uplink.to(url, allow_http, ca_file)
    known = store.membership()
    uplink = replace(uplink, ca_pem=uplink.ca_pem or known.ca_pem)
    if (url, allow_http, uplink.ca_pem) != (known.url, known.allow_http, known.ca_pem):
        check_coordinator(uplink, known.coordinator)
        store.update(url=url, allow_http=allow_http, ca_pem=uplink.ca_pem)


def rotate_key(home: Path) -> str:
    """Replace the site's key, and return the new one's fingerprint.

    The new key is on disk before the coordinator hears of it. So after a lost answer or a kill,
    the next command that dials out finishes the rotation.
    """
    store = Home(home)
    uplink = _checked_uplink(store.membership())
    with store.locked():
        return _rotate(store, uplink)


def connect(store: Home) -> Uplink:
    """Return the way to the pinned coordinator, with any interrupted rotation finished."""
    uplink = _checked_uplink(store.membership())
    with store.locked():
        if is_there(store.next_key_file):
            _rotate(store, uplink)
    return uplink


def renew_token(store: Home, uplink: Uplink, refused: str | None) -> str:
    with store.locked():
        membership = store.membership()
        if membership.token and membership.token != refused:  # another agent was quicker
            return membership.token
        token, renewal = renewal_request(store)
        uplink.renew_token(membership.site, renewal)
        store.update(token=token)
        return token


def enrolment_request(store: Home, invitation: Invite) -> api.EnrolmentRequest:
    key = store.key()
    proof = Enrolment(invite=invitation.secret, coordinator=invitation.coordinator).sign(key)
    return api.EnrolmentRequest(public_key=_public(key), proof=Envelope.model_validate_json(proof))


def renewal_request(store: Home) -> tuple[str, bytes]:
    """Return a new token, and the signed request that makes it valid."""
    membership, token = store.membership(), new_token()
    renewal = Renewal(
        coordinator=membership.coordinator,
        site=membership.site,
        token_digest=digest(token.encode()),
    )
    return token, renewal.sign(store.key())


def rotation_request(store: Home) -> api.RotationRequest:
    """Start a rotation, or return the request of the one under way. Call it under the lock."""
    membership, old, path = store.membership(), store.key(), store.next_key_file
    new = load_key(path) if is_there(path) else create_key(path)
    rotation = Rotation(
        coordinator=membership.coordinator,
        site=membership.site,
        old_key=fingerprint(old.public_key()),
        new_key=_public(new),
    )
    by_old, by_new = (Envelope.model_validate_json(rotation.sign(key)) for key in (old, new))
    return api.RotationRequest(by_old_key=by_old, by_new_key=by_new)


def finish_rotation(store: Home, confirmed: str) -> None:
    """Take up the next key, whose fingerprint the coordinator has `confirmed`."""
    with store.locked():
        path = store.next_key_file
        if confirmed == fingerprint(store.key().public_key()):
            return
        if not (is_there(path) and confirmed == fingerprint(load_key(path).public_key())):
            raise ConflictError(
                "The coordinator confirms a key that this home does not hold. Run "
                "`metahunt site rotate-key` again, and tell its admin if this repeats."
            )
        retired = [*store.membership().retired_keys, _public(store.key())]
        store.update(retired_keys=list(dict.fromkeys(retired)), token=None)
        replace_durably(path, store.key_file)


def from_coordinator(membership: Membership, envelope: bytes, kind: type[Signed]) -> Signed:
    """Return the document, if the pinned key signed it."""
    if unseal(envelope).key_id not in ("", membership.coordinator):
        raise wrong_coordinator("that signed this", "was pinned at enrolment")
    return kind.verified(envelope, decode_public_key(membership.coordinator_key))


def check_coordinator(
    uplink: Uplink, expected: str, source: str = "was pinned at enrolment"
) -> str:
    """Return the coordinator's public key, if it has the `expected` fingerprint."""
    key = uplink.coordinator().public_key
    if fingerprint(decode_public_key(key)) != expected:
        raise wrong_coordinator(f"at {uplink.url}", source)
    return key


def wrong_coordinator(which: str, source: str) -> SignatureError:
    return SignatureError(
        f"The coordinator {which} has another key than the one that {source}. Check the URL, and "
        "ask the consortium's admin before going on: a coordinator with a new key needs a new "
        "invite and a new home, into which you copy the old home's folder `ledger`.",
        code="wrong_coordinator",
    )


def already_enrolled(store: Home) -> ConflictError:
    return ConflictError(
        f'{store.path} is already enrolled as "{store.membership().site}". Choose a new home.',
        code="already_enrolled",
        mended_by_home=1,
    )


def _checked_uplink(membership: Membership) -> Uplink:
    if not membership.url:
        raise InputError(
            "This site enrolled through files, and has no coordinator's address. Carry files to "
            "the coordinator, or give its address with `metahunt site move`.",
            code="air_gapped",
        )
    uplink = Uplink(membership.url, membership.allow_http, membership.ca_pem)
    check_coordinator(uplink, membership.coordinator)
    return uplink


def _rotate(store: Home, uplink: Uplink) -> str:
    confirmed = uplink.rotate_key(store.membership().site, rotation_request(store))
    finish_rotation(store, confirmed)
    return confirmed


def _public(key: Ed25519PrivateKey) -> str:
    return encode_public_key(key.public_key())


def with_token(store: Home, ask: Callable[[Uplink, str], Result]) -> Result:
    """The coordinator says when a token has expired, so this machine's clock plays no part."""
    uplink = connect(store)
    if token := store.membership().token:
        try:
            return ask(uplink, token)
        except (AuthenticationError, RateLimitError) as refusal:
            # Behind a shared address, others' failures can turn the 401 into too_many_failures.
            if refusal.code == RateLimitError.code:
                raise
    return ask(uplink, renew_token(store, uplink, token))
