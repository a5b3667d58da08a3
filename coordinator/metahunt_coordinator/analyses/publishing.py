"""Publishing analyses, reading them back, and changing how they are run."""

from typing import TypeVar

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from metahunt.authoring.drafting import cautions_about, draft
from metahunt.errors import ConflictError, ForbiddenError, InputError
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.analysis.totals import TotalsKeys
from metahunt.protocol.api import AnalysisSettings, AnalysisStatus, Page
from metahunt.protocol.envelope import payload_digest
from metahunt.protocol.names import check_new_name
from metahunt.support.validation import without_added
from metahunt_coordinator.analyses import progress
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import STAFF, Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import (
    Fit,
    Lock,
    MaskedUpload,
    Publication,
    Site,
    Standing,
    Submission,
    TrusteeOffer,
)

Spec = TypeVar("Spec", Feature, Covariate)


def publish(
    coordinator: Coordinator, analysis: Analysis, by: Caller, replaces: str | None = None
) -> AnalysisStatus:
    """Sign and store the manifest. Publishing the very same analysis again changes nothing.

    The analysis that it `replaces` is closed in the same transaction, so both happen or neither.
    """
    by.require(*STAFF)
    keys = _keys_of_totals(coordinator, analysis.totals.trustee) if analysis.totals else None
    (drafted, envelope), name = draft(analysis, coordinator.key, keys), analysis.name
    if replaces == name:
        raise InputError(
            f'"{name}" cannot replace itself, since a published analysis never changes. Give the '
            f'corrected one a new `name`, such as "{name[:62]}-2".'
        )
    with coordinator.db.writing() as session:
        if (row := session.get(Publication, name)) is None:
            row = _add(session, name, envelope, by)
            row.trustee = analysis.totals.trustee if analysis.totals else None
        else:
            _check_is_same(coordinator, session, drafted, by)
        if replaces:
            _replace(session, access.opened(session, replaces, by), row, by)
    return status(coordinator, name, by)


def configure(
    coordinator: Coordinator, name: str, settings: AnalysisSettings, by: Caller
) -> AnalysisStatus:
    with coordinator.db.writing() as session:
        row = access.opened(session, name, by)
        if settings.closed is not None and settings.closed != row.closed:
            if session.get(Lock, name):
                raise progress.locked(name, "reopened")
            # Reopening also undoes a replacement, which may have named the wrong analysis.
            row.closed, row.replaced_by = settings.closed, None
            action = "analysis_closed" if row.closed else "analysis_reopened"
            log.record(session, row, str(by), action, name)
        if settings.refit is not None and settings.refit != row.refit:
            row.refit = settings.refit
            log.record(session, row, str(by), "refit_set", name, refit=row.refit)
    return status(coordinator, name, by)


def manifest(coordinator: Coordinator, name: str, by: Caller) -> Manifest:
    with coordinator.db.reading() as session:
        return manifest_of(coordinator, access.opened(session, name, by))


def signed_manifest(
    coordinator: Coordinator, name: str, by: Caller, *, even_if_replaced: bool = False
) -> bytes:
    with coordinator.db.reading() as session:
        if by.role is not Role.SITE:
            return access.opened(session, name, by).envelope
        row = access.publication(session, name)
        if by.name != row.trustee:
            check_admitted(manifest_of(coordinator, row), by.name)
        if not even_if_replaced:
            check_not_replaced(coordinator, session, row, by.name)
        return row.envelope


def status(coordinator: Coordinator, name: str, by: Caller) -> AnalysisStatus:
    with coordinator.db.reading() as session:
        return _describe(coordinator, session, access.opened(session, name, by))


def list_analyses(coordinator: Coordinator, window: Window, by: Caller) -> Page[AnalysisStatus]:
    with coordinator.db.reading() as session:
        return page(
            session,
            access.visible_to(by),
            Publication.name,
            window,
            lambda row: _describe(coordinator, session, row),
        )


def manifest_of(coordinator: Coordinator, row: Publication) -> Manifest:
    """`row` must still be in its session."""
    return coordinator.manifests.get(
        row.manifest_digest, lambda: Manifest.verified(row.envelope, coordinator.key.public_key())
    )


def check_admitted(published: Manifest, site: str) -> None:
    if not published.admits(site):
        raise ForbiddenError(
            f'The analysis "{published.name}" lists its sites, and "{site}" is not among them. '
            "Ask its analyst."
        )


def check_not_replaced(
    coordinator: Coordinator, session: Session, analysis: Publication, site: str
) -> None:
    """Say where to go in a refusal, since an agent of any version shows that to its operator."""
    newest = analysis
    while newest.replaced_by:
        newest = access.publication(session, newest.replaced_by)
    if newest is analysis:
        return
    advice = f"To take part, read that one with `metahunt site fetch {newest.name}`, and answer it."
    if not manifest_of(coordinator, newest).admits(site):
        advice = "That one does not list your site, so there is nothing to answer."
    raise ConflictError(
        f'The analysis "{analysis.name}" was replaced by "{newest.name}". {advice}',
        code="analysis_replaced",
    )


def current_submissions(name: str) -> Select[Submission]:
    return select(Submission).where(
        Submission.analysis == name, Submission.standing == Standing.CURRENT
    )


def count_submissions(session: Session, name: str) -> int:
    return session.scalars(current_submissions(name).with_only_columns(func.count())).one()


def count_declines(session: Session, name: str) -> int:
    standing = (Submission.analysis == name, Submission.standing == Standing.DECLINE)
    contributing = progress.current_contributions(name).with_only_columns(MaskedUpload.site)
    declining = select(func.count()).where(*standing, Submission.site.not_in(contributing))
    return session.scalars(declining).one()


def finished_fits(name: str) -> Select[Fit]:
    """Those with the newest submissions come first, whichever worker finished first."""
    finished = select(Fit).where(Fit.analysis == name, Fit.state == "finished")
    return finished.order_by(Fit.chosen_at.desc())


def _keys_of_totals(coordinator: Coordinator, trustee: str) -> TotalsKeys:
    with coordinator.db.reading() as session:
        site, offer = session.get(Site, trustee), session.get(TrusteeOffer, trustee)
        if not (site and offer) or site.revoked_at:
            raise InputError(
                f'"{trustee}" is no enrolled site that has offered to be a trustee. Check the '
                "name, or have its operator run `metahunt trustee offer`.",
                code="no_trustee",
            )
    own = coordinator.sealing_key.public_key().public_bytes_raw()
    return TotalsKeys(coordinator=own, offer=offer.envelope.decode())


def _add(session: Session, name: str, envelope: bytes, by: Caller) -> Publication:
    check_new_name(name, session.scalars(select(Publication.name)).all())
    row = Publication(
        name=name, manifest_digest=payload_digest(envelope), closed=False, refit=False
    )
    row.envelope = envelope
    session.add(row)
    log.record(session, row, str(by), "analysis_published", name)
    if by.role is Role.ANALYST:
        access.add_grant(session, row, by.name, by)
    return row


def _check_is_same(
    coordinator: Coordinator, session: Session, drafted: Manifest, by: Caller
) -> None:
    if own := session.scalar(access.visible_to(by).where(Publication.name == drafted.name)):
        published = manifest_of(coordinator, own)
        if published == drafted.model_copy(update={"published_at": published.published_at}):
            return
    raise ConflictError(
        f'Another analysis is already published as "{drafted.name}". Sites sign against it, so it '
        "cannot change. Publish this one under a new name. If the other was a mistake, let "
        "the new one replace it.",
        code="name_taken",
    )


def _replace(session: Session, old: Publication, new: Publication, by: Caller) -> None:
    if old.replaced_by == new.name:
        return
    if old.replaced_by:
        raise ConflictError(
            f'"{old.name}" has already been replaced by "{old.replaced_by}", so nothing was '
            "published. Replace that one instead, and sites are sent on from both."
        )
    if new.closed:  # so is any that was replaced, which rules out a circle
        raise ConflictError(
            f'"{new.name}" is closed, so sites cannot be sent there. First run: metahunt analysis '
            f"reopen {new.name}"
        )
    old.closed, old.replaced_by = True, new.name
    log.record(session, old, str(by), "analysis_replaced", old.name, replaced_by=new.name)


def _describe(coordinator: Coordinator, session: Session, row: Publication) -> AnalysisStatus:
    replaced = select(Publication.name).where(Publication.replaced_by == row.name)
    published = manifest_of(coordinator, row)
    return AnalysisStatus(
        name=row.name,
        estimand=published.estimand,
        manifest_digest=row.manifest_digest,
        published_at=published.published_at,
        grid_size=len(published.grid),
        features=_in_format_1(published.features),
        covariates=_in_format_1(published.covariates),
        submissions=count_submissions(session, row.name),
        latest_fit=session.scalar(finished_fits(row.name).with_only_columns(Fit.id).limit(1)),
        sites=published.sites,
        closed=row.closed,
        refit=row.refit,
        format=published.format,
        uncertainty=published.uncertainty,
        title=published.title,
        description=published.description,
        warnings=cautions_about(published),
        declined=count_declines(session, row.name),
        replaced_by=row.replaced_by,
        replaces=sorted(session.scalars(replaced)),
        totals=progress.of_totals(session, row, published),
    )


def _in_format_1(specs: dict[str, Spec]) -> dict[str, Spec]:
    """An older client refuses any other field here. The manifest has them all."""
    return {name: without_added(spec) for name, spec in specs.items()}
