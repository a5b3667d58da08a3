"""The coordinator's half of opening totals: it serves the trustee, for one set of sites only."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, ForbiddenError, InputError
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.totals import ByTrustee, Opening, Selection
from metahunt.protocol.envelope import payload_digest
from metahunt.support.text import counted
from metahunt.totals import masks
from metahunt_coordinator.analyses import progress, publishing, submissions
from metahunt_coordinator.home import Coordinator, OnChange
from metahunt_coordinator.membership import access, signers
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Lock, MaskedUpload, Publication, SiteKey

_ENTRIES_A_PAGE = 500_000  # about 14 MB of envelopes


def entrusted(
    coordinator: Coordinator, site: str, window: Window, by: Caller
) -> api.Page[api.TotalsStatus]:
    """Return the analyses that name this site as their trustee."""
    if (by.role, by.name) != (Role.SITE, site):
        by.require(Role.ADMIN)
    with coordinator.db.reading() as session:
        own = select(Publication).where(Publication.trustee == site)
        return page(
            session, own, Publication.name, window, lambda row: _status(coordinator, session, row)
        )


def contributions(
    coordinator: Coordinator, name: str, window: Window, by: Caller
) -> api.Page[api.HeldContribution]:
    def describe(row: MaskedUpload) -> api.HeldContribution:
        key = session.get_one(SiteKey, row.key).public_key
        return api.HeldContribution(site=row.site, public_key=key, envelope=row.envelope.decode())

    with coordinator.db.reading() as session:
        manifest = _for_the_trustee(coordinator, session, name, by)
        most = min(window.limit, max(_ENTRIES_A_PAGE // manifest.layout.n_entries, 1))
        current = progress.current_contributions(name)
        return page(session, current, MaskedUpload.site, Window(window.after, most), describe)


def lock(coordinator: Coordinator, name: str, envelope: bytes) -> api.Counts:
    """Take the trustee's selection, and return those sites' counts without the coordinator's masks.

    The same selection again gets the same answer.
    """
    selection, signer = signers.verified(coordinator, Selection, envelope)
    with coordinator.db.writing() as session:
        analysis, manifest = _addressed(coordinator, session, name, selection, signer)
        if held := session.get(Lock, name):
            if payload_digest(held.selection) != signer.digest:
                raise progress.locked(name, "locked again")
        else:
            offered = _select(session, selection, manifest)
            session.add(Lock(analysis=name, selection=envelope, offered=offered))
            _record(session, analysis, signer, "totals_locked")
    counts = progress.selected_contributions(name).with_only_columns(MaskedUpload.counts)
    with coordinator.db.reading() as session:
        stored = session.scalars(counts.execution_options(yield_per=20))
        terms = (masks.from_bytes(own or b"") for own in stored)
        return api.Counts(share=masks.as_bytes(masks.added_up(terms, manifest.layout.n_counts)))


def open_totals(
    coordinator: Coordinator, name: str, envelope: bytes, then: OnChange
) -> api.TotalsStatus:
    opening, signer = signers.verified(coordinator, Opening, envelope)
    with coordinator.db.writing() as session:
        analysis, manifest = _addressed(coordinator, session, name, opening, signer)
        held = session.get(Lock, name)
        if held is None or payload_digest(held.selection) != opening.selection_digest:
            raise InputError(
                "The opening is not for the selection that locked the analysis. Open it again.",
                code="invalid_opening",
            )
        opening.check_against(manifest)
        if held.opening is None:
            held.opening, held.opened_by = envelope, signer.key
            held.opened_at = _record(session, analysis, signer, "totals_opened")
            then(coordinator, session, analysis)
        elif payload_digest(held.opening) != signer.digest:
            raise progress.locked(name, "opened again")
        return _status(coordinator, session, analysis)


def _status(coordinator: Coordinator, session: Session, row: Publication) -> api.TotalsStatus:
    found = progress.of_totals(session, row, publishing.manifest_of(coordinator, row))
    assert found
    return found


def _for_the_trustee(coordinator: Coordinator, session: Session, name: str, by: Caller) -> Manifest:
    analysis = access.publication(session, name)
    if (by.role, by.name) != (Role.SITE, analysis.trustee):
        raise ForbiddenError(
            f'Only the trustee of "{name}" may do this, and "{by.name}" is not it.'
        )
    if not analysis.closed:
        raise ConflictError(
            f'Sites can still contribute to "{name}". Its analyst must first run: metahunt '
            f"analysis close {name}",
            code="analysis_not_closed",
        )
    return publishing.manifest_of(coordinator, analysis)


def _addressed(
    coordinator: Coordinator, session: Session, name: str, sent: ByTrustee, signer: signers.Signer
) -> tuple[Publication, Manifest]:
    signer.check_is(sent.site)
    signers.current_site(session, sent.site, signer.key)
    manifest = _for_the_trustee(coordinator, session, name, signer.caller)
    submissions.check_address(sent, analysis := access.publication(session, name))
    return analysis, manifest


def _select(session: Session, selection: Selection, manifest: Manifest) -> int:
    """Mark the chosen contributions, and return how many there were to choose from."""
    current = {
        row.site: row for row in session.scalars(progress.current_contributions(manifest.name))
    }
    chosen, fewest = selection.contributions, manifest.minimums.min_sites
    if any(site not in current or current[site].release_digest != chosen[site] for site in chosen):
        raise ConflictError(
            "The selection names a contribution that has been withdrawn or replaced, so nothing "
            "was locked. Open the totals again.",
            code="stale_selection",
        )
    if len(chosen) < fewest or 2 * len(chosen) < len(current):
        raise ConflictError(
            f"The selection has {counted(len(chosen), 'site')} of {len(current):,}. It needs "
            f"{fewest}, and may not leave out most, so nothing was locked.",
            code="too_few_sites",
        )
    for site in chosen:
        current[site].selected = True
    return len(current)


def _record(session: Session, analysis: Publication, signer: signers.Signer, action: str) -> int:
    signed = {"digest": signer.digest, "key": signer.key}
    return log.record(
        session, analysis, str(signer.caller), action, signer.caller.name, **signed
    ).position
