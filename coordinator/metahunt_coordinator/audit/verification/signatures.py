"""The sites' signatures in a bundle, against its audit log and its fit's record."""

from collections.abc import Iterator

from metahunt.errors import VerificationError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import RotationRequest
from metahunt.protocol.documents import bundle
from metahunt.protocol.documents.membership import Rotation
from metahunt.protocol.documents.record import FitRecord
from metahunt.protocol.documents.release import Decline, Numbered, Release, Withdrawal
from metahunt.protocol.documents.totals import Retraction
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.keys import decode_public_key, fingerprint
from metahunt.support.text import counted, quoted
from metahunt.support.validation import validate_json
from metahunt_coordinator.audit.archives import Archive
from metahunt_coordinator.audit.verification.history import History, Upload
from metahunt_coordinator.audit.verification.verdict import Verdict


def check_selection(history: History, record: FitRecord, verdict: Verdict) -> list[Upload]:
    """A fit must use exactly the releases that were current. Return those that it does use."""
    standing = history.standing_at(record.log_index)
    current = {site: own for site, own in standing.items() if isinstance(own, Upload)}
    used = []
    for named in record.submissions:
        own = current.pop(named.site, None)
        if own and (own.sequence, own.digest) == (named.sequence, named.release_digest):
            used.append(own)
        else:
            verdict.failures.append(
                f'The fit uses a release of "{named.site}" that the audit log does not have as '
                "its current one."
            )
    verdict.failures += [f'The fit leaves out the current release of "{site}".' for site in current]
    for site, state in standing.items():
        if state == "withdrew":
            verdict.notes.append(f'"{site}" withdrew before the fit, and is left out.')
        elif state == "was revoked":
            verdict.unproven.append(
                f'"{site}" is left out because an admin revoked it. Only the consortium can say '
                "whether that was right."
            )
    if declined := [site for site, state in standing.items() if state == "declined"]:
        some = quoted(declined[:5]) + (f" and {len(declined) - 5} more" * (len(declined) > 5))
        verdict.notes.append(f"{counted(len(declined), 'site')} declined before the fit: {some}.")
    if history.replaced_by:
        verdict.notes.append(f'The analysis has been replaced by "{history.replaced_by}".')
    latest = history.standing_at(len(history.heads))
    verdict.notes += [
        f'"{upload.site}" {state} after the fit, which still uses its release.'
        for upload in used
        if isinstance(state := latest[upload.site], str)
    ]
    newer = [
        u.site for u in latest.values() if isinstance(u, Upload) and u.position > record.log_index
    ]
    if newer:
        verdict.notes.append(f"The fit is out of date: it lacks later releases of {quoted(newer)}.")
    return used


def releases(
    archive: Archive,
    history: History,
    record: FitRecord,
    manifest: Manifest,
    used: list[Upload],
    verdict: Verdict,
) -> Iterator[Release]:
    for upload in used:
        with verdict.checking(file := bundle.submission_file(upload.site)):
            release = signed_as(Release, content(archive, file), history, record, upload)
            assert isinstance(release, Release)
            release.check_against(manifest)
            if not manifest.admits(upload.site):
                raise VerificationError("The manifest does not admit this site.")
            yield release


def check_requests(
    archive: Archive, history: History, record: FitRecord, coordinator: str, verdict: Verdict
) -> set[str]:
    """Only a site itself may decline, withdraw or rotate its key. Return the files checked."""
    _check_declines(archive, history, record, verdict)
    files = set()
    for upload in history.uploads:
        if upload.kind in ("withdrawal", "retraction"):
            files.add(file := bundle.withdrawal_file(upload.position))
            with verdict.checking(f'{file}, of "{upload.site}"'):
                kind = Withdrawal if upload.kind == "withdrawal" else Retraction
                signed_as(kind, content(archive, file), history, record, upload)
    for change in history.rotations:
        files.add(file := bundle.rotation_file(change.new))
        with verdict.checking(f'{file}, of "{change.site}"'):
            request = validate_json(RotationRequest, content(archive, file), "It")
            if change.old not in history.keys:
                raise VerificationError("The site had no key to rotate.")
            signed = Rotation.verified(request.by_old_key.as_bytes(), history.keys[change.old])
            again = Rotation.verified(request.by_new_key.as_bytes(), history.keys[change.new])
            new = fingerprint(decode_public_key(signed.new_key))
            named = (signed.coordinator, signed.site, signed.old_key, new)
            if again != signed or named != (coordinator, change.site, change.old, change.new):
                raise VerificationError("It is not the rotation that the audit log records.")
    return files


def content(archive: Archive, file: str) -> bytes:
    if file not in archive.files:
        raise VerificationError("It is missing from the bundle.")
    return archive.read(file)


def _check_declines(
    archive: Archive, history: History, record: FitRecord, verdict: Verdict
) -> None:
    envelopes = validate_json(bundle.Header, content(archive, bundle.HEADER), "It").declines
    for upload in (upload for upload in history.uploads if upload.kind == "decline"):
        with verdict.checking(f'{bundle.HEADER}, the decline of "{upload.site}"'):
            if (envelope := envelopes.pop(upload.position, None)) is None:
                raise VerificationError("It is missing from the bundle.")
            decline = signed_as(Decline, envelope.encode(), history, record, upload)
            assert isinstance(decline, Decline)
            if decline.reason != upload.reason:
                raise VerificationError("The site gave another reason than the audit log has.")
    verdict.failures += [
        f"{bundle.HEADER}: Its decline {position} was added, for the audit log does not have it."
        for position in envelopes
    ]


def signed_as(
    kind: type[Numbered], envelope: bytes, history: History, record: FitRecord, upload: Upload
) -> Numbered:
    document = kind.verified(envelope, history.keys[upload.key])
    if payload_digest(envelope) != upload.digest:
        raise VerificationError("The site signed it, but it is not the one that was accepted.")
    expected = (record.analysis, record.manifest_digest, upload.site, upload.sequence)
    if (document.analysis, document.manifest_digest, document.site, document.sequence) != expected:
        raise VerificationError("It names another analysis, site or number than the audit log.")
    return document
