"""Sending what the site has signed, and keeping receipts. Sending twice does no harm."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from metahunt.errors import ConflictError, MetaHuntError, UnreachableError
from metahunt.protocol.documents.release import (
    Decline,
    Numbered,
    Receipt,
    Release,
    Withdrawal,
    must_withdraw_first,
)
from metahunt.protocol.documents.totals import Contribution, Retraction
from metahunt.protocol.documents.uploads import kind_of_upload
from metahunt.protocol.envelope import unseal
from metahunt.protocol.keys import decode_public_key, digest
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt.support.validation import validate
from metahunt_site.home import Home
from metahunt_site.link.manifests import get_manifest, note_replacement
from metahunt_site.link.membership import connect, from_coordinator

_STILL_DECLINED = (
    "At this site the decline holds all the same: `site run` sends no release for this analysis. "
    "To answer it after all, use `site submit`."
)


def deliver(home: Path, envelope: bytes, *, unattended: bool = False) -> Receipt:
    """Post what this site signed, and keep the coordinator's receipt."""
    store = Home(home)
    # Verified here first, so that naming the wrong file cannot send it anywhere.
    document, payload = own_document(store, envelope)
    store = store.for_kind(document.kind)
    unconfirmed = store.unconfirmed_file(document.analysis)
    if store.membership().url:
        with store.locked():
            if not unattended:
                store.unasked_file(document.analysis).unlink(missing_ok=True)
            elif not (is_there(unconfirmed) and read_bytes(unconfirmed) == envelope):
                write_atomically(store.unasked_file(document.analysis), b"")
            write_atomically(unconfirmed, envelope)
            note_leaving(store, document)
    uplink = connect(store)
    try:
        signed = _under_present_key(store, envelope, document)
        answer = uplink.upload(document.analysis, document.kind, signed)
    except MetaHuntError as refusal:
        if isinstance(refusal, ConflictError):
            learn_from(store, document.analysis, document.sequence, refusal)
        if refusal.status < 500 and not isinstance(refusal, UnreachableError):
            _settle(store, document.analysis, envelope)
        raise
    receipt = keep_receipt(store, answer, digest(payload))
    _settle(store, document.analysis, envelope)
    return receipt


def note_leaving(store: Home, document: Numbered) -> None:
    if isinstance(document, Release | Contribution):
        store.for_kind(document.kind).mark_sent(document.analysis, document.sequence)


def withdraw(home: Path, analysis: str) -> Receipt:
    """Take back the site's releases and contributions. Later fits leave them out.

    The receipt is the releases', unless the contribution is `locked` into totals, which stand.
    """
    receipts = [
        _deliver_in_turn(home, partial(prepare_withdrawal, home, analysis, kind))
        for kind in withdrawals_for(home, analysis)
    ]
    return max(receipts, key=lambda own: own.locked)


def withdrawals_for(home: Path, analysis: str) -> list[type[Numbered]]:
    manifest, _ = get_manifest(Home(home), analysis, even_if_replaced=True)
    return [Withdrawal, Retraction] if manifest.totals else [Withdrawal]


def decline(home: Path, analysis: str, reason: str) -> Receipt:
    """Tell the coordinator that the site will not answer, and why. A later release overrides it."""
    try:
        return _deliver_in_turn(home, lambda: prepare_decline(home, analysis, reason))
    except MetaHuntError as refusal:
        store = Home(home)
        # The operator said no, so a refusal must not set the agent free to send a release.
        if is_there(store.upload_file(analysis, "decline", store.last_number(analysis))):
            refusal.args = (f"{refusal} {_STILL_DECLINED}",)
        raise


def prepare_withdrawal(home: Path, analysis: str, kind: type[Numbered] = Withdrawal) -> bytes:
    """Return a signed withdrawal: the same one again, unless something else has followed it."""
    store = Home(home)
    _, manifest_digest = get_manifest(store, analysis, even_if_replaced=True)
    with store.locked():
        return _opt_out(store.for_kind(kind.kind), kind, analysis, manifest_digest)


def prepare_decline(home: Path, analysis: str, reason: str) -> bytes:
    """Return a signed decline: the same one again, unless something else has followed it."""
    store = Home(home)
    _, manifest_digest = get_manifest(store, analysis)
    with store.locked():
        for own in (store, store.for_kind("contribution")):
            received = own.last_received(analysis)
            if received > own.last_withdrawal(analysis) and is_there(
                own.release_file(analysis, received)
            ):
                raise must_withdraw_first(analysis)
        envelope = _opt_out(store, Decline, analysis, manifest_digest, reason=reason)
        store.migrate()
    return envelope


def own_document(store: Home, envelope: bytes) -> tuple[Numbered, bytes]:
    """Return the document and its payload, if this site signed it with any key that it has had."""
    retired = map(decode_public_key, store.membership().retired_keys)
    sealed = unseal(envelope)
    key = next((k for k in retired if sealed.is_signed_by(k)), store.key().public_key())
    kind = kind_of_upload(sealed.payload_type) or Release
    payload = sealed.verify(key, *kind.payload_types())
    return kind.parse(payload, sealed.payload_type), payload


def keep_receipt(store: Home, envelope: bytes, expected: str | None = None) -> Receipt:
    """`expected` is the digest of what was sent; by default, of what the home has prepared."""
    receipt = from_coordinator(store.membership(), envelope, Receipt)
    store = store.for_kind(receipt.kind)
    file = store.upload_file(receipt.analysis, receipt.kind, receipt.sequence)
    if not expected and is_there(file):
        expected = digest(own_document(store, read_bytes(file))[1])
    if receipt.release_digest != expected:
        raise MetaHuntError(
            "The coordinator's receipt is for another release. Send this one again, and tell the "
            "coordinator's admin if this repeats.",
            code="wrong_receipt",
        )
    write_atomically(store.receipt_file(receipt.analysis, receipt.sequence), envelope)
    return receipt


def learn_from(store: Home, analysis: str, sequence: int, conflict: MetaHuntError) -> None:
    """Make the remedy that the refusal names, preparing again, really work."""
    with store.locked():
        note_replacement(store, analysis, conflict)
        if conflict.code == "already_submitted":  # or the status would show it as waiting
            store.upload_file(analysis, "decline", sequence).unlink(missing_ok=True)
        if conflict.code == "stale_manifest":
            store.manifest_file(analysis).unlink(missing_ok=True)
        taken = conflict.facts.get("sequence", 0)
        # A number beyond an old file's is no news if this home holds that release itself.
        if taken and (taken == sequence or taken > store.last_received(analysis)):
            store.update(taken=store.membership().taken | {store.series(analysis): taken})
            if conflict.facts.get("revoked"):
                write_atomically(store.void_file(analysis), b"")


def _deliver_in_turn(home: Path, prepare: Callable[[], bytes]) -> Receipt:
    try:
        return deliver(home, prepare())
    except ConflictError as conflict:
        if conflict.code not in ("sequence_conflict", "stale_manifest"):
            raise
    return deliver(home, prepare())  # a home from a backup has just learnt the right number


def _opt_out(
    store: Home, kind: type[Numbered], analysis: str, manifest_digest: str, **fields: str
) -> bytes:
    member, last = store.membership(), store.last_number(analysis)
    address = {"analysis": analysis, "manifest_digest": manifest_digest, "site": member.site}
    document = validate(kind, address | fields | {"sequence": last + 1}, f"The {kind.kind}")
    file = store.upload_file(analysis, kind.kind, last)
    if last > store.taken(analysis) and is_there(file):
        earlier, _ = own_document(store, read_bytes(file))
        if earlier == document.model_copy(update={"sequence": last}):
            document = earlier
    envelope = document.sign(store.key())
    write_atomically(store.upload_file(analysis, kind.kind, document.sequence), envelope)
    store.unconfirmed_file(analysis).unlink(missing_ok=True)  # no agent may send it after this
    return envelope


def _under_present_key(store: Home, envelope: bytes, document: Numbered) -> bytes:
    key = store.key()
    is_current = unseal(envelope).is_signed_by(key.public_key())
    return envelope if is_current else document.sign(key)


def _settle(store: Home, analysis: str, envelope: bytes) -> None:
    unconfirmed = store.unconfirmed_file(analysis)
    with store.locked():  # another agent may have put a later upload there
        if is_there(unconfirmed) and read_bytes(unconfirmed) == envelope:
            unconfirmed.unlink()
            store.unasked_file(analysis).unlink(missing_ok=True)
