"""The closed end of an air gap: requests as files, and taking in what the courier brings back."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from metahunt.errors import InputError, error_for
from metahunt.protocol.documents.invite import Invite
from metahunt.protocol.documents.release import Receipt
from metahunt.protocol.envelope import unseal
from metahunt.protocol.keys import decode_public_key, digest, encode_public_key, fingerprint
from metahunt.protocol.names import check_name
from metahunt.support.files import is_there, read_bytes, write_atomically
from metahunt.support.validation import Closed, validate
from metahunt_site.home import Home, Membership
from metahunt_site.link import membership
from metahunt_site.link.carried import FORMAT, Reply, Request, read_carried
from metahunt_site.link.delivery import keep_receipt, learn_from, note_leaving, own_document
from metahunt_site.link.manifests import keep_manifest


class _Joining(Closed):
    coordinator: str
    invite_digest: str


def request_enrolment(home: Path, invite: str, analyses: Sequence[str] = ()) -> Request:
    """The courier also fetches the manifests of `analyses`, which saves a trip."""
    invitation, store, names = Invite.parse(invite), Home(home), list(map(check_name, analyses))
    with store.locked():
        if store.is_enrolled:
            raise membership.already_enrolled(store)
        enrolment = membership.enrolment_request(store, invitation)
        invite_digest = digest(invitation.code.encode())
        joining = _Joining(coordinator=invitation.coordinator, invite_digest=invite_digest)
        write_atomically(store.joining_file, joining.model_dump_json().encode())
    return Request(coordinator=invitation.coordinator, enrolment=enrolment, analyses=names)


def request_manifests(home: Path, analyses: Sequence[str]) -> Request:
    """Each request brings its own token, so none can expire inside the air gap."""
    store = Home(home)
    member, (token, renewal) = store.membership(), membership.renewal_request(store)
    return Request(
        coordinator=member.coordinator,
        site=member.site,
        renewal=renewal.decode(),
        token=token,
        analyses=list(map(check_name, analyses)),
    )


def request_rotation(home: Path) -> Request:
    member = (store := Home(home)).membership()
    with store.locked():
        rotation = membership.rotation_request(store)
    return Request(coordinator=member.coordinator, site=member.site, rotation=rotation)


def parcel(home: Path, envelopes: Sequence[bytes]) -> bytes:
    """Return one file for these uploads. Whoever has it can send it, so they count as sent."""
    member = (store := Home(home)).membership()
    for envelope in envelopes:
        note_leaving(store, own_document(store, envelope)[0])
    if len(envelopes) == 1:
        return envelopes[0]
    uploads = [envelope.decode() for envelope in envelopes]
    request = Request(format=FORMAT, coordinator=member.coordinator, uploads=uploads)
    return request.model_dump_json(exclude_none=True).encode()


def unpacked(content: bytes) -> list[bytes]:
    """Return the uploads of a `parcel`. Any other file is left for its reader to judge."""
    with suppress(ValueError):
        return [own.encode() for own in Request.model_validate_json(content).uploads] or [content]
    return [content]


def receive(home: Path, file: Path) -> Iterator[str]:
    """Take in a reply, or a bare manifest or receipt, and yield a sentence for each thing kept.

    A refusal in the reply is raised last, once whatever came with it is safe.
    """
    store, (content, document) = Home(home), read_carried(file)
    if "payloadType" in document:
        yield _keep(store, content)
        return
    if document["metahunt"] == "request":
        raise InputError(
            f"{file} is the site's own request. Take it to `metahunt site carry` on a connected "
            "machine, and bring back the reply.",
            code="wrong_payload_type",
        )
    reply = validate(Reply, document, str(file), code="invalid_document")
    if reply.site:
        yield f'Enrolled as "{_join(store, reply, reply.site)}".'
    if store.is_enrolled:
        _check_key(reply, store.membership().coordinator, "was pinned at enrolment")
    if reply.rotated_to:
        membership.finish_rotation(store, reply.rotated_to)
        yield f"The site's key is now {reply.rotated_to}."
    for envelope in filter(None, [*reply.manifests, reply.receipt, *reply.receipts]):
        yield _keep(store, envelope.encode())
    if refusal := reply.refusal:
        error = error_for(refusal.status, refusal.code, refusal.detail, refusal.facts)
        if refusal.analysis:
            learn_from(Home(home, refusal.of_totals), refusal.analysis, refusal.sequence, error)
        raise error


def _keep(store: Home, envelope: bytes) -> str:
    if unseal(envelope).payload_type not in Receipt.payload_types():
        return f'Received the manifest of "{keep_manifest(store, envelope).name}".'
    receipt = keep_receipt(store, envelope)
    return receipt.in_words


def _join(store: Home, reply: Reply, site: str) -> str:
    if store.is_enrolled:
        if store.membership().site != site:
            raise membership.already_enrolled(store)
        return site
    is_waiting = is_there(store.joining_file)
    if not (is_waiting and reply.enrolled_key == encode_public_key(store.key().public_key())):
        raise InputError(
            f"The reply enrols another home than {store.path}. Use the one that wrote the request.",
            code="not_enrolled",
            mended_by_home=1,
        )
    with store.locked():
        joining = validate(_Joining, json.loads(read_bytes(store.joining_file)), "joining.json")
        _check_key(reply, joining.coordinator, "the invite names")
        store.save(
            Membership(
                site=site,
                token=None,
                url=None,
                allow_http=False,
                coordinator_key=reply.coordinator_key,
                invite_digest=joining.invite_digest,
            )
        )
        store.joining_file.unlink()
    return site


def _check_key(reply: Reply, expected: str, source: str) -> None:
    if fingerprint(decode_public_key(reply.coordinator_key)) != expected:
        raise membership.wrong_coordinator("that replied", source)
