"""Exporting a fit with all that an auditor needs. `verification` checks the result."""

import io
from collections.abc import Iterator
from zipfile import ZIP_DEFLATED, ZipFile

from sqlalchemy import select
from sqlalchemy.orm import Session

from metahunt.protocol.api import FEWEST_SUBMISSIONS
from metahunt.protocol.documents import bundle
from metahunt.protocol.documents.audit import SITES
from metahunt.protocol.documents.record import Export
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import unseal
from metahunt.protocol.keys import encode_public_key
from metahunt_coordinator.analyses.progress import selected_contributions
from metahunt_coordinator.fits import finished, requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store import log
from metahunt_coordinator.store.tables import Lock, MaskedUpload, SiteKey, Standing, Submission, now


def export(coordinator: Coordinator, name: str, fit_id: str | None, by: Caller) -> bytes:
    """Without `fit_id`, export the newest finished fit."""
    # Taken before the snapshot, so that any receipt dated earlier is all but certainly in it.
    started, zipped = now(), io.BytesIO()
    status, manifest = finished.describe(coordinator, name, fit_id, by)
    record = finished.record_of(coordinator, status.id, by)
    # An older `verify` would fail such a fit, and must say instead that it is too old.
    is_new = record.algorithm_version > 1 or any(
        "population" in own for own in (record.options, record.options["evaluate"] or {})
    )
    is_new |= len(record.submissions) < FEWEST_SUBMISSIONS
    lowest = max(3 if is_new else 1, manifest.format)
    releases = set(map(bundle.submission_file, status.sites))
    with (
        coordinator.db.reading() as session,
        ZipFile(zipped, "w", ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        position, head = log.last(session)
        statement = Export(
            record_digest=status.record_digest,
            log_index=position,
            log_head=head,
            exported_at=started,
        )
        key = encode_public_key(coordinator.key.public_key())
        archive.writestr(bundle.EXPORT, statement.sign(coordinator.key))
        for file, content in _stored_files(session, status.id):
            archive.writestr(file, content)
            if file in releases:
                kind = Release.payload_types().index(unseal(content).payload_type)
                lowest = max(lowest, 1 + kind)
        header = bundle.Header(
            format=lowest, coordinator_key=key, declines=_declines(session, name)
        )
        archive.writestr(bundle.HEADER, header.model_dump_json(exclude_defaults=True))
    return zipped.getvalue()


def _declines(session: Session, name: str) -> dict[int, str]:
    every = select(Submission.id, Submission.envelope).where(
        Submission.analysis == name, Submission.reason.is_not(None)
    )
    return {position: envelope.decode() for position, envelope in session.execute(every)}


def _stored_files(session: Session, fit_id: str) -> Iterator[tuple[str, bytes]]:
    fit = requesting.find(session, fit_id)
    analysis = access.publication(session, fit.analysis)
    yield bundle.MANIFEST, analysis.envelope
    yield bundle.RECORD, finished.stored(fit.record)
    yield bundle.RESULT, finished.stored(fit.result)
    yield bundle.MODEL, finished.stored(fit.model)
    yield bundle.LOG, b"".join(_log_lines(session, (SITES, analysis.manifest_digest)))
    used = requesting.inputs(fit).with_only_columns(Submission.site, Submission.envelope)
    for site, envelope in session.execute(used.execution_options(yield_per=50)):
        yield bundle.submission_file(site), envelope
    for table in (Submission, MaskedUpload):
        withdrawals = select(table.id, table.envelope).where(
            table.analysis == fit.analysis, table.standing == Standing.WITHDRAWAL
        )
        for position, envelope in session.execute(withdrawals):
            yield bundle.withdrawal_file(position), envelope
    if fit.totals:
        lock, selected = session.get_one(Lock, fit.analysis), selected_contributions(fit.analysis)
        yield bundle.TOTALS, fit.totals
        yield bundle.SELECTION, lock.selection
        yield bundle.OPENING, finished.stored(lock.opening)
        summed = selected.with_only_columns(MaskedUpload.site, MaskedUpload.envelope)
        for site, envelope in session.execute(summed.execution_options(yield_per=5)):
            yield bundle.contribution_file(site), envelope
    rotations = select(SiteKey.fingerprint, SiteKey.rotation).where(SiteKey.rotation.is_not(None))
    for key, request in session.execute(rotations):
        yield bundle.rotation_file(key), finished.stored(request)


def _log_lines(session: Session, shown: tuple[str, ...]) -> Iterator[bytes]:
    """Changes to other analyses and to people's tokens are withheld: only their digests go."""
    for entry in log.entries(session):
        withheld = set() if entry.scope in shown else {"change"}
        yield log.link(entry).model_dump_json(exclude=withheld).encode() + b"\n"
