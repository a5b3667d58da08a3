"""What a site may see by its own token: the analyses that are open to it, and its own results."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from metahunt.answers.fit import Fit
from metahunt.errors import ConflictError, ForbiddenError
from metahunt.protocol.api import OwnAnalysis, Page
from metahunt_coordinator.analyses import participation, publishing
from metahunt_coordinator.fits import finished, requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Publication


def own_analyses(
    coordinator: Coordinator, site: str, window: Window, by: Caller
) -> Page[OwnAnalysis]:
    _check_is(site, by)
    with coordinator.db.reading() as session:

        def describe(row: Publication) -> OwnAnalysis | None:
            manifest = publishing.manifest_of(coordinator, row)
            if not manifest.admits(site):
                return None
            return OwnAnalysis(
                name=row.name,
                title=manifest.title,
                closed=row.closed,
                standing=participation.of_one_site(session, row.name, site),
                has_results=bool(_fit_for(session, row, site)),
            )

        found = page(session, select(Publication), Publication.name, window, describe)
    return Page(items=[own for own in found.items if own], next=found.next)


def own_fit(coordinator: Coordinator, site: str, name: str, by: Caller) -> Fit:
    """Results wait until the analysis is closed, so no site sees them while it still answers."""
    _check_is(site, by)
    with coordinator.db.reading() as session:
        if not (fit_id := _fit_for(session, access.publication(session, name), site)):
            raise ConflictError(
                f'A site gets its results once "{name}" is closed, and fitted with its answer. Ask '
                "the analyst when that will be.",
                code="no_fit",
            )
    return finished.load(coordinator, name, fit_id, Caller(Role.ADMIN, log.ITSELF))


def _fit_for(session: Session, row: Publication, site: str) -> str | None:
    if not (row.closed and (fit := session.scalar(publishing.finished_fits(row.name).limit(1)))):
        return None
    status = requesting.describe(session, fit)
    has_left = site in status.withdrawn + status.revoked
    return fit.id if site in status.sites + status.contributors and not has_left else None


def _check_is(site: str, by: Caller) -> None:
    if by != Caller(Role.SITE, site):
        raise ForbiddenError(f'This needs the token of the site "{site}" itself.')
