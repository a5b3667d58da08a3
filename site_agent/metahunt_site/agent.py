"""What a site does: enrol, prepare a release, and send it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metahunt.errors import ConflictError, InputError, MetaHuntError, SignatureError
from metahunt.files import read_bytes, write_atomically
from metahunt.protocol.envelope import unseal
from metahunt.protocol.invite import Enrolment, Invite
from metahunt.protocol.keys import decode_public_key, digest, encode_public_key, fingerprint
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.release import Receipt, Release
from metahunt_site.home import Home, Membership
from metahunt_site.uplink import Uplink


@dataclass(frozen=True)
class Prepared:
    """`envelope` is the signed `release`, byte for byte as `send` posts it."""

    envelope: bytes
    release: Release
    manifest: Manifest
    notes: list[str]


def enrol(home: Path, invite: str, url: str, *, allow_http: bool = False) -> str:
    """Join the coordinator that issued `invite`, pin its key, and return the site's name.

    Enrolling again with the same invite only records the coordinator's new address.
    """
    invitation, store, uplink = Invite.parse(invite), Home(home), Uplink(url, allow_http)
    invite_digest = digest(invitation.code.encode())
    with store.locked():
        earlier = store.membership() if store.is_enrolled else None
        if earlier and earlier.invite_digest != invite_digest:
            raise ConflictError(
                f'{home} is already enrolled as "{earlier.site}". Choose a new --home.',
                code="already_enrolled",
            )
        # Checked first, so that the invite's secret never goes to a wrong address.
        coordinator_key = uplink.coordinator_key()
        if fingerprint(decode_public_key(coordinator_key)) != invitation.coordinator:
            raise _wrong_coordinator(url, "the one that the invite names")
        if earlier:
            store.save(earlier.model_copy(update={"url": url, "allow_http": allow_http}))
            return earlier.site
        key = store.key()
        proof = Enrolment(invite=invitation.secret, coordinator=invitation.coordinator).sign(key)
        enrolled = uplink.enrol(encode_public_key(key.public_key()), proof)
        store.save(
            Membership(
                site=enrolled.site,
                token=enrolled.token,
                url=url,
                allow_http=allow_http,
                coordinator_key=coordinator_key,
                invite_digest=invite_digest,
            )
        )
        return enrolled.site


def prepare(
    home: Path,
    analysis: str,
    data: Path,
    covariates: Mapping[str, Any] | None = None,
    *,
    decimal: str | None = None,
    learner: str = "auto",
) -> Prepared:
    """Learn from `data` and sign the release. It is kept in the home, and nothing is sent."""
    from metahunt_site.answer import compute_answer  # scikit-learn takes a second to load

    store = Home(home)
    manifest, manifest_digest = _manifest(store, analysis)
    answer = compute_answer(manifest, data, covariates or {}, decimal, learner)
    with store.locked():
        membership, key = store.membership(), store.key()

        def numbered(sequence: int) -> Prepared:
            release = Release(
                analysis=analysis,
                manifest_digest=manifest_digest,
                site=membership.site,
                sequence=sequence,
                values=answer.values,
                covariates=answer.covariates,
            )
            return Prepared(release.sign(key), release, manifest, answer.notes)

        last, taken = store.last_prepared(analysis), membership.taken.get(analysis, 0)
        if last > taken:
            # Ed25519 signs deterministically, so an unchanged release is unchanged bytes.
            again = numbered(last)
            if again.envelope == read_bytes(store.release_file(analysis, last)):
                return again
        prepared = numbered(max(last, taken) + 1)
        write_atomically(store.release_file(analysis, prepared.release.sequence), prepared.envelope)
        return prepared


def send(home: Path, envelope: bytes) -> Receipt:
    """Post a release that this site signed, and keep the coordinator's receipt."""
    store = Home(home)
    membership, key = store.membership(), store.key().public_key()
    # Verified here first, so that naming the wrong file cannot send it anywhere.
    payload = unseal(envelope).verify(key, Release.payload_type)
    release = Release.parse(payload)
    uplink = Uplink(membership.url, membership.allow_http)
    unconfirmed = store.unconfirmed_file(release.analysis)
    write_atomically(unconfirmed, envelope)
    try:
        answer = uplink.send_release(release.analysis, envelope)
    except MetaHuntError as refusal:
        if isinstance(refusal, ConflictError):
            _learn_from(store, release, refusal)
        if refusal.status < 500:
            unconfirmed.unlink(missing_ok=True)
        raise
    receipt = Receipt.parse(_from_coordinator(membership, answer, Receipt.payload_type))
    if receipt.release_digest != digest(payload):
        raise MetaHuntError(
            "The coordinator's receipt is for another release. Send this one again, and tell the "
            "coordinator's admin if this repeats.",
            code="wrong_receipt",
        )
    write_atomically(store.receipt_file(release.analysis, release.sequence), answer)
    unconfirmed.unlink(missing_ok=True)
    return receipt


def move(home: Path, url: str, *, allow_http: bool = False) -> None:
    """Record the coordinator's new address, once the pinned key has been found there."""
    store = Home(home)
    with store.locked():
        membership = store.membership()
        if (url, allow_http) == (membership.url, membership.allow_http):
            return
        if Uplink(url, allow_http).coordinator_key() != membership.coordinator_key:
            raise _wrong_coordinator(url, "the one pinned at enrolment")
        store.save(membership.model_copy(update={"url": url, "allow_http": allow_http}))


def _manifest(store: Home, analysis: str) -> tuple[Manifest, str]:
    """Return the verified manifest and its digest, fetching it if the home has none."""
    membership, path = store.membership(), store.manifest_file(analysis)
    if is_kept := path.exists():
        envelope = read_bytes(path)
    else:
        uplink = Uplink(membership.url, membership.allow_http)
        envelope = uplink.fetch_manifest(analysis, membership.token)
    payload = _from_coordinator(membership, envelope, Manifest.payload_type)
    manifest = Manifest.parse(payload)
    if manifest.name != analysis:
        raise InputError(
            f'The manifest is for "{manifest.name}", not "{analysis}". Check the name\'s letter '
            "case, and otherwise tell the coordinator's admin.",
            code="wrong_analysis",
        )
    if not is_kept:
        write_atomically(path, envelope)
    return manifest, digest(payload)


def _from_coordinator(membership: Membership, envelope: bytes, payload_type: str) -> bytes:
    sealed, pinned = unseal(envelope), decode_public_key(membership.coordinator_key)
    if sealed.key_id != fingerprint(pinned):
        raise _wrong_coordinator(membership.url, "the one pinned at enrolment")
    return sealed.verify(pinned, payload_type)


def _learn_from(store: Home, release: Release, conflict: ConflictError) -> None:
    """Make the remedy that the refusal names, preparing again, really work."""
    with store.locked():
        if conflict.code == "stale_manifest":
            store.manifest_file(release.analysis).unlink(missing_ok=True)
        taken = conflict.facts.get("sequence", 0)
        # A number beyond an old file's is no news if this home holds that release itself.
        if taken == release.sequence or taken > store.last_received(release.analysis):
            membership = store.membership()
            membership.taken[release.analysis] = taken
            store.save(membership)


def _wrong_coordinator(url: str, expected: str) -> SignatureError:
    return SignatureError(
        f"The coordinator at {url} has another key than {expected}. Check the URL, and ask the "
        "consortium's admin before going on: a coordinator with a new key needs a new invite "
        "and a new home.",
        code="wrong_coordinator",
    )
