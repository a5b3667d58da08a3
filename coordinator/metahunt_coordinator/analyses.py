"""Publishing analyses, and reading them back."""

from functools import lru_cache

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, ForbiddenError, NotFoundError
from metahunt.protocol.api import AnalysisStatus, Page
from metahunt.protocol.envelope import unseal
from metahunt.protocol.grid import Grid
from metahunt.protocol.keys import digest
from metahunt.protocol.manifest import Analysis, Manifest
from metahunt_coordinator.grids import draw_grid
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Fit, Publication, Submission, now
from metahunt_coordinator.tokens import Caller, Role


def publish(coordinator: Coordinator, analysis: Analysis) -> AnalysisStatus:
    """Sign and store the manifest. Publishing the very same analysis again changes nothing."""
    grid = analysis.grid
    if not isinstance(grid, Grid):
        grid = draw_grid(analysis.features, grid.size)
    manifest = Manifest(**dict(analysis) | {"grid": grid, "published_at": now()})
    envelope = manifest.sign(coordinator.key)
    payload = unseal(envelope).verify(coordinator.key.public_key(), Manifest.payload_type)
    with coordinator.db.writing() as session:
        if session.get(Publication, analysis.name) is None:
            session.add(
                Publication(name=analysis.name, manifest_digest=digest(payload), envelope=envelope)
            )
    published = manifest_of(coordinator, analysis.name)
    if published != manifest.model_copy(update={"published_at": published.published_at}):
        raise ConflictError(
            f'Another analysis is already published as "{analysis.name}". Sites sign against it, '
            "so it cannot change. Publish this one under a new name.",
            code="name_taken",
        )
    return status(coordinator, analysis.name)


@lru_cache(maxsize=32)  # a manifest never changes
def manifest_of(coordinator: Coordinator, name: str) -> Manifest:
    with coordinator.db.reading() as session:
        return Manifest.verified(publication(session, name).envelope, coordinator.key.public_key())


def signed_manifest(coordinator: Coordinator, name: str, caller: Caller) -> bytes:
    if caller.role is Role.SITE:
        check_admitted(manifest_of(coordinator, name), caller.name)
    with coordinator.db.reading() as session:
        return publication(session, name).envelope


def status(coordinator: Coordinator, name: str) -> AnalysisStatus:
    with coordinator.db.reading() as session:
        return _describe(coordinator, session, publication(session, name))


def list_analyses(coordinator: Coordinator, window: Window) -> Page[AnalysisStatus]:
    with coordinator.db.reading() as session:
        return page(
            session,
            select(Publication),
            Publication.name,
            window,
            lambda row: _describe(coordinator, session, row),
        )


def publication(session: Session, name: str) -> Publication:
    row = session.get(Publication, name)
    if row is None:
        raise NotFoundError(
            f'No analysis is published as "{name}". Check the spelling, or publish it first.'
        )
    return row


def check_admitted(manifest: Manifest, site: str) -> None:
    if not manifest.admits(site):
        raise ForbiddenError(
            f'The analysis "{manifest.name}" lists its sites, and "{site}" is not among them. '
            "Ask its analyst."
        )


def current_submissions(name: str) -> Select[Submission]:
    return select(Submission).where(Submission.analysis == name, Submission.is_current)


def latest_fit(session: Session, name: str) -> Fit | None:
    finished = select(Fit).where(Fit.analysis == name, Fit.state == "finished")
    return session.scalar(finished.order_by(Fit.number.desc()).limit(1))


def _describe(coordinator: Coordinator, session: Session, row: Publication) -> AnalysisStatus:
    manifest, fit = manifest_of(coordinator, row.name), latest_fit(session, row.name)
    count = current_submissions(row.name).with_only_columns(func.count())
    return AnalysisStatus(
        name=row.name,
        estimand=manifest.estimand,
        manifest_digest=row.manifest_digest,
        published_at=manifest.published_at,
        grid_size=len(manifest.grid),
        features=manifest.features,
        covariates=manifest.covariates,
        submissions=session.scalars(count).one(),
        latest_fit=fit.id if fit else None,
    )
