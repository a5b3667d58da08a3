"""Accepting a site's signed release, its withdrawal, or its decline."""

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, InputError
from metahunt.protocol.api import Page, SubmissionStatus
from metahunt.protocol.documents.release import (
    Decline,
    Numbered,
    Receipt,
    Release,
    Withdrawal,
    must_withdraw_first,
)
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.home import Coordinator, OnChange
from metahunt_coordinator.membership import access, signers
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Publication, Standing, Submission, now

_ACTION_AND_STANDING = {
    "release": ("release_accepted", Standing.CURRENT),
    "withdrawal": ("release_withdrawn", Standing.WITHDRAWAL),
    "decline": ("site_declined", Standing.DECLINE),
}


def accept(coordinator: Coordinator, name: str, envelope: bytes, then: OnChange) -> bytes:
    """Verify, check and store a release, and return its signed receipt."""
    return _receive(coordinator, name, Release, envelope, then)


def withdraw(coordinator: Coordinator, name: str, envelope: bytes, then: OnChange) -> bytes:
    """Leave the site's releases out of later fits, and return the signed receipt."""
    return _receive(coordinator, name, Withdrawal, envelope, then)


def decline(coordinator: Coordinator, name: str, envelope: bytes, then: OnChange) -> bytes:
    """Record that the site will not answer, and return the signed receipt."""
    return _receive(coordinator, name, Decline, envelope, then)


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


def _receive(
    coordinator: Coordinator, name: str, kind: type[Numbered], envelope: bytes, then: OnChange
) -> bytes:
    document, signer = signers.verified(coordinator, kind, envelope)
    signer.check_is(document.site)
    with coordinator.db.reading() as session:
        analysis = access.publication(session, name)
        manifest = publishing.manifest_of(coordinator, analysis)
    _check_address(document, analysis)
    publishing.check_admitted(manifest, document.site)
    if isinstance(document, Release):
        document.check_against(manifest)

    with coordinator.db.writing() as session:
        signers.current_site(session, document.site, signer.key)
        analysis = access.publication(session, name)
        own = select(Submission).where(
            Submission.analysis == name, Submission.site == document.site
        )
        latest = session.scalar(own.order_by(Submission.sequence.desc()).limit(1))
        if (
            latest
            and latest.release_digest == signer.digest
            and latest.standing != Standing.REVOKED
        ):
            return latest.receipt
        if not isinstance(document, Withdrawal):
            publishing.check_not_replaced(coordinator, session, analysis, document.site)
        if analysis.closed and isinstance(document, Release):
            raise ConflictError(
                f'The analysis "{name}" is closed, and takes no more releases. Its analyst can '
                "reopen it.",
                code="analysis_closed",
            )
        had_release = latest is not None and latest.standing == Standing.CURRENT
        if latest:
            _supersede(session, latest, document)
        receipt = _store(coordinator, session, analysis, document, signer, envelope)
        if isinstance(document, Release) or had_release:
            then(coordinator, session, analysis)
    return receipt


def _check_address(document: Numbered, analysis: Publication) -> None:
    what = document.kind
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


def _supersede(session: Session, latest: Submission, document: Numbered) -> None:
    if document.sequence <= latest.sequence:
        what = document.kind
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
    if isinstance(document, Withdrawal):
        earlier = update(Submission).where(
            Submission.analysis == latest.analysis,
            Submission.site == latest.site,
            Submission.standing != Standing.WITHDRAWAL,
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
    envelope: bytes,
) -> bytes:
    action, standing = _ACTION_AND_STANDING[document.kind]
    reason = document.model_dump(mode="json", include={"reason"})
    entry = log.record(
        session,
        analysis,
        str(signer.caller),
        action,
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
    )
    row = Submission(
        **receipt.model_dump(
            include={"analysis", "site", "sequence", "release_digest", "received_at"}
        ),
        id=entry.position,
        standing=standing,
        **reason,
        key=signer.key,
        receipt=receipt.sign(coordinator.key),
        envelope=envelope,
    )
    session.add(row)
    return row.receipt
