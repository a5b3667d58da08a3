"""Accepting a site's signed release."""

from sqlalchemy.orm import Session

from metahunt.errors import AuthenticationError, ConflictError, ForbiddenError, InputError
from metahunt.protocol.api import Page, SubmissionStatus
from metahunt.protocol.envelope import unseal
from metahunt.protocol.keys import decode_public_key, digest
from metahunt.protocol.release import Receipt, Release
from metahunt_coordinator import analyses
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import SiteKey, Submission, now


def accept(coordinator: Coordinator, name: str, envelope: bytes) -> bytes:
    """Verify, check and store a release, and return its signed receipt."""
    sealed = unseal(envelope)
    with coordinator.db.reading() as session:
        signer = _enrolled_key(session, sealed.key_id)
        payload = sealed.verify(decode_public_key(signer.public_key), Release.payload_type)
        manifest_digest = analyses.publication(session, name).manifest_digest
    release = Release.parse(payload)
    _check_address(release, name, signer.site, manifest_digest)
    manifest = analyses.manifest_of(coordinator, name)
    analyses.check_admitted(manifest, release.site)
    release.check_against(manifest)

    receipt = Receipt(
        analysis=name,
        manifest_digest=manifest_digest,
        site=release.site,
        sequence=release.sequence,
        release_digest=digest(payload),
        received_at=now(),
    )
    with coordinator.db.writing() as session:
        _enrolled_key(session, sealed.key_id)  # it may have been replaced since it was read
        own = analyses.current_submissions(name).where(Submission.site == release.site)
        if earlier := session.scalar(own):
            if earlier.release_digest == receipt.release_digest:
                return earlier.receipt
            _check_order(release, earlier)
            earlier.is_current = False
        submission = Submission(
            **receipt.model_dump(exclude={"manifest_digest"}),
            is_current=True,
            key=sealed.key_id,
            receipt=receipt.sign(coordinator.key),
            envelope=envelope,
        )
        session.add(submission)
    return submission.receipt


def list_submissions(coordinator: Coordinator, name: str, window: Window) -> Page[SubmissionStatus]:
    with coordinator.db.reading() as session:
        analyses.publication(session, name)
        return page(
            session,
            analyses.current_submissions(name),
            Submission.site,
            window,
            lambda row: SubmissionStatus.model_validate(row, from_attributes=True),
        )


def _enrolled_key(session: Session, key_id: str) -> SiteKey:
    key = session.get(SiteKey, key_id)
    if key is None or key.retired_at is not None:
        raise AuthenticationError(
            "The release is signed with a key that is not enrolled here, or has been replaced. "
            "Enrol with an invite from this coordinator, and prepare the release again.",
            code="not_enrolled",
        )
    return key


def _check_address(release: Release, name: str, signer: str, manifest_digest: str) -> None:
    if release.site != signer:
        raise ForbiddenError(
            f'The release names the site "{release.site}", but "{signer}" signed it. '
            "A site can submit only for itself."
        )
    if release.analysis != name:
        raise InputError(
            f'The release answers "{release.analysis}", not "{name}". Send it to that analysis.',
            code="wrong_analysis",
        )
    if release.manifest_digest != manifest_digest:
        raise ConflictError(
            f'The release was made from a stale manifest, not the one published as "{name}". '
            "Prepare it again from the current manifest.",
            code="stale_manifest",
        )


def _check_order(release: Release, earlier: Submission) -> None:
    if release.sequence <= earlier.sequence:
        raise ConflictError(
            f"The release has sequence number {release.sequence}, and the coordinator already "
            f"holds another with number {earlier.sequence}, which stands. To replace that one, "
            "prepare a release again, so that it gets a higher number.",
            code="sequence_conflict",
            sequence=earlier.sequence,
        )
