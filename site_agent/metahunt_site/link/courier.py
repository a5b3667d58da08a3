"""The connected end of an air gap: takes a site's file to the coordinator. It holds no key."""

import base64
from contextlib import suppress
from pathlib import Path
from typing import Any

from metahunt.errors import InputError, MetaHuntError, UnreachableError
from metahunt.protocol.documents.release import OF_TOTALS, Numbered
from metahunt.protocol.documents.uploads import kind_of_upload
from metahunt.protocol.envelope import Envelope, unseal
from metahunt.support.validation import validate
from metahunt_site.link.carried import FORMAT, Refusal, Reply, Request, read_carried
from metahunt_site.link.manifests import REPLACED
from metahunt_site.link.membership import check_coordinator
from metahunt_site.link.uplink import Uplink


def carry(file: Path, url: str, *, allow_http: bool = False, ca_file: Path | None = None) -> Reply:
    """Return what is to go back. A refusal goes back too, since the site may learn from it."""
    content, document = read_carried(file)
    uplink = Uplink.to(url, allow_http, ca_file)
    if document.get("metahunt") == "request":
        request = validate(Request, document, str(file), code="invalid_document")
        reply, receipts = _ask(request, uplink), list[str]()
        for envelope in request.uploads:  # a release must not go without its contribution's note
            reply = _post(file, envelope.encode(), uplink)
            receipts += filter(None, [reply.receipt])
            if reply.refusal:
                break
        several = {"format": FORMAT, "receipt": None, "receipts": receipts}
        return reply.model_copy(update=several) if request.uploads else reply
    return _post(file, content, uplink)


def _post(file: Path, content: bytes, uplink: Uplink) -> Reply:
    upload = _claimed_upload(file, content)
    key = uplink.coordinator().public_key
    try:
        receipt = uplink.upload(upload.analysis, upload.kind, content)
        return Reply(coordinator_key=key, receipt=receipt.decode())
    except MetaHuntError as error:
        about = {"analysis": upload.analysis, "sequence": upload.sequence}
        refusal = _refusal(error, **about, of_totals=upload.kind in OF_TOTALS)
        return Reply(coordinator_key=key, refusal=refusal)


def _ask(request: Request, uplink: Uplink) -> Reply:
    key = check_coordinator(uplink, request.coordinator, "the site expects")
    found: dict[str, Any] = {"coordinator_key": key, "manifests": []}
    token = request.token
    try:
        if request.enrolment:
            enrolled = uplink.enrol(request.enrolment)
            found |= {"site": enrolled.site, "enrolled_key": request.enrolment.public_key}
            token = enrolled.token
        if request.site and request.rotation:
            found["rotated_to"] = uplink.rotate_key(request.site, request.rotation)
        if request.site and request.renewal:
            uplink.renew_token(request.site, request.renewal.encode())
    except MetaHuntError as error:
        return Reply(**found, refusal=_refusal(error))
    for analysis in request.analyses:  # one that is refused must not cost the others a trip
        try:
            found["manifests"].append(uplink.fetch_manifest(analysis, token or "").decode())
        except MetaHuntError as error:
            about = {"analysis": analysis} if error.code == REPLACED else {}
            found["refusal"] = _joined(found.get("refusal"), _refusal(error, **about))
    return Reply(**found)


def _joined(first: Refusal | None, second: Refusal) -> Refusal:
    """A reply has room for one refusal, and the site should hear of each."""
    if first is None:
        return second
    details = dict.fromkeys([*first.detail.split("\n"), second.detail])
    return first.model_copy(update={"detail": "\n".join(details)})


def _claimed_upload(file: Path, envelope: bytes) -> Numbered:
    """The courier has no key to verify it with, and needs only to know where it goes."""
    with suppress(ValueError):
        if kind := kind_of_upload(claimed := unseal(envelope).payload_type):
            payload = base64.b64decode(Envelope.model_validate_json(envelope).payload)
            return kind.parse(payload, claimed)
    raise InputError(
        f"{file} is no request, release, contribution, withdrawal or decline of a site. A reply "
        "goes the other way, to `metahunt site receive`.",
        code="wrong_payload_type",
    )


def _refusal(error: MetaHuntError, **upload: Any) -> Refusal:
    if isinstance(error, UnreachableError):  # the courier can simply try again
        raise error
    return Refusal(
        status=error.status, code=error.code, detail=str(error), facts=error.facts, **upload
    )
