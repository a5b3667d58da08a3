"""Accepting what a site signed: a release, a contribution, a withdrawal of either, or a decline."""

from typing import Any

from sqlalchemy import Select, select, update
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, InputError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import Page, SubmissionStatus
from metahunt.protocol.documents.release import (
    OF_TOTALS,
    Decline,
    Numbered,
    Receipt,
    Release,
    must_withdraw_first,
)
from metahunt.protocol.documents.totals import ByTrustee, Contribution, trustee_of
from metahunt.protocol.documents.uploads import ACTIONS
from metahunt.totals import masks
from metahunt_coordinator.analyses import progress, publishing
from metahunt_coordinator.home import Coordinator, OnChange
from metahunt_coordinator.membership import access, signers
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import (
    Lock,
    MaskedUpload,
    Publication,
    Standing,
    Submission,
    Upload,
    now,
)

_STANDINGS = {
    "release": Standing.CURRENT,
    "contribution": Standing.CURRENT,
    "withdrawal": Standing.WITHDRAWAL,
    "retraction": Standing.WITHDRAWAL,
    "decline": Standing.DECLINE,
}


def list_submissions(
    coordinator: Coordinator, name: str, window: Window, by: Caller
) -> Page[SubmissionStatus]:
    with coordinator.db.reading() as session:
        access.opened(session, name, by)
        return page(
            session,
            publishing.current_submissions(name),
            Submission.site,
            window,
            lambda row: SubmissionStatus.model_validate(row, from_attributes=True),
        )


def receive(
    coordinator: Coordinator, name: str, kind: type[Numbered], envelope: bytes, then: OnChange
) -> bytes:
    """Verify, check and store an upload, and return its signed receipt."""
    document, signer = signers.verified(coordinator, kind, envelope)
    signer.check_is(document.site)
    with coordinator.db.reading() as session:
        analysis = access.publication(session, name)
        manifest = publishing.manifest_of(coordinator, analysis)
    check_address(document, analysis)
    publishing.check_admitted(manifest, document.site)
    table, further = _checked(coordinator, document, manifest)
    standing = _STANDINGS[document.kind]

    with coordinator.db.writing() as session:
        signers.current_site(session, document.site, signer.key)
        analysis = access.publication(session, name)
        own = select(table).where(table.analysis == name, table.site == document.site)
        latest = session.scalar(own.order_by(table.sequence.desc()).limit(1))
        if (
            latest
            and latest.release_digest == signer.digest
            and latest.standing != Standing.REVOKED
        ):
            return latest.receipt
        if standing != Standing.WITHDRAWAL:
            _check_is_wanted(coordinator, session, analysis, document)
        had_release = isinstance(latest, Submission) and latest.standing == Standing.CURRENT
        if latest:
            _supersede(session, latest, document)
        row = table(standing=standing, envelope=envelope, **further)
        receipt = _store(coordinator, session, analysis, document, signer, row)
        if isinstance(document, Release) or had_release:
            then(coordinator, session, analysis)
    return receipt


def _checked(
    coordinator: Coordinator, document: Numbered, manifest: Manifest
) -> tuple[type[Upload], dict[str, Any]]:
    """Return the document's table, and the columns that only that table has."""
    if isinstance(document, Release | Contribution):
        document.check_against(manifest)
    if document.kind not in OF_TOTALS:
        return Submission, document.model_dump(mode="json", include={"reason"})
    if not isinstance(document, Contribution):
        trustee_of(manifest)
        return MaskedUpload, {}
    size = manifest.layout.n_counts
    own = document.mask("coordinator", coordinator.sealing_key, size)
    counts = masks.less(masks.from_bytes(document.sums)[:size], own)
    return MaskedUpload, {"counts": masks.as_bytes(counts)}


def _check_is_wanted(
    coordinator: Coordinator, session: Session, analysis: Publication, document: Numbered
) -> None:
    name = analysis.name
    publishing.check_not_replaced(coordinator, session, analysis, document.site)
    if isinstance(document, Decline):
        if session.scalar(_of_site(progress.current_contributions(name), document)):
            raise must_withdraw_first(name)
    elif analysis.closed:
        if session.get(Lock, name):
            raise progress.locked(name, f"sent another {document.kind}")
        raise ConflictError(
            f'The analysis "{name}" is closed, and takes no more {document.kind}s. Its analyst can '
            "reopen it.",
            code="analysis_closed",
        )


def _of_site(contributions: Select[MaskedUpload], document: Numbered) -> Select[MaskedUpload]:
    return contributions.where(MaskedUpload.site == document.site)


def check_address(document: Numbered | ByTrustee, analysis: Publication) -> None:
    what = type(document).__name__.lower()
    if document.analysis != analysis.name:
        raise InputError(
            f'The {what} answers "{document.analysis}", not "{analysis.name}". Send it to that '
            "analysis.",
            code="wrong_analysis",
        )
    if document.manifest_digest != analysis.manifest_digest:
        raise ConflictError(
            f"The {what} was made from a stale manifest, not the one published as "
            f'"{analysis.name}". Prepare it again from the current manifest.',
            code="stale_manifest",
        )


def _supersede(session: Session, latest: Upload, document: Numbered) -> None:
    if document.sequence <= latest.sequence:
        what = document.kind
        if latest.standing == Standing.REVOKED:
            raise ConflictError(
                f"What this site sent before it was revoked no longer counts, but it used the "
                f"numbers up to {latest.sequence}. Prepare the {what} again, so that it gets a "
                "higher number.",
                code="sequence_conflict",
                sequence=latest.sequence,
                revoked=1,
            )
        is_named = latest.standing in (Standing.WITHDRAWAL, Standing.DECLINE)
        held = f"a {latest.standing}" if is_named else "another"
        raise ConflictError(
            f"The {what} has sequence number {document.sequence}, and the coordinator already "
            f"holds {held} with number {latest.sequence}, which stands. To replace that one, "
            f"prepare a {what} again, so that it gets a higher number.",
            code="sequence_conflict",
            sequence=latest.sequence,
        )
    if isinstance(document, Decline) and latest.standing == Standing.CURRENT:
        raise must_withdraw_first(document.analysis)
    if _STANDINGS[document.kind] == Standing.WITHDRAWAL:
        earlier = update(table := type(latest)).where(
            table.analysis == latest.analysis,
            table.site == latest.site,
            table.standing != Standing.WITHDRAWAL,
        )
        session.execute(earlier.values(standing=Standing.WITHDRAWN))
    elif latest.standing in (Standing.CURRENT, Standing.DECLINE):
        latest.standing = Standing.REPLACED


def _store(
    coordinator: Coordinator,
    session: Session,
    analysis: Publication,
    document: Numbered,
    signer: signers.Signer,
    row: Upload,
) -> bytes:
    reason = document.model_dump(mode="json", include={"reason"})
    entry = log.record(
        session,
        analysis,
        str(signer.caller),
        ACTIONS[document.kind],
        document.site,
        sequence=document.sequence,
        digest=signer.digest,
        key=signer.key,
        **reason,
    )
    receipt = Receipt(
        **document.model_dump(include=set(Numbered.model_fields)),
        release_digest=signer.digest,
        received_at=now(),
        kind=document.kind,
        log_index=entry.position,
        log_head=entry.head,
        locked=document.kind in OF_TOTALS
        and bool(
            session.scalar(_of_site(progress.selected_contributions(analysis.name), document))
        ),
    )
    for name in ("analysis", "site", "sequence", "release_digest", "received_at"):
        setattr(row, name, getattr(receipt, name))
    row.id, row.key, row.receipt = entry.position, signer.key, receipt.sign(coordinator.key)
    session.add(row)
    return row.receipt
