"""A finished fit, loaded with all that describes it."""

from sqlalchemy.orm import Session

from metahunt.answers import fit as answering
from metahunt.answers.subject import Subject
from metahunt.answers.totals.asking import OpenTotals
from metahunt.errors import ConflictError, NotFoundError
from metahunt.method.model import Model
from metahunt.method.storage import load_model
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FitOptions, FitStatus
from metahunt.protocol.documents.record import FitRecord
from metahunt.support.notices import Notice
from metahunt.totals.storage import load_totals
from metahunt_coordinator.analyses import participation, publishing
from metahunt_coordinator.fits import requesting
from metahunt_coordinator.fits.older import review
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store.tables import Fit


def load(
    coordinator: Coordinator, name: str, fit_id: str | None, by: Caller, version: str | None = None
) -> answering.Fit:
    """Without `fit_id`, load the newest. `version` is the database's, if it has just been read."""
    status, manifest = coordinator.answers.get(
        ("fit", name, fit_id, by, version or coordinator.db.version()),
        lambda: describe(coordinator, name, fit_id, by),
    )

    def read() -> answering.Fit:
        return answering.Fit(
            Subject.of(manifest),
            coordinator.models.get(status.id, lambda: _model_of(coordinator, status.id)),
            status.sites,
            status,
            FitOptions.model_validate(status.options),
            _origin(coordinator, status, manifest, record_of(coordinator, status.id, by)),
            [Notice("out_of_date", why) for why in status.out_of_date],
            review if status.doubts is None else None,
            coordinator.calibrations,
            _totals_of(coordinator, status, manifest),
        )

    return coordinator.fits.get((status.id, status.left_totals, *status.out_of_date), read)


def _origin(
    coordinator: Coordinator, status: FitStatus, manifest: Manifest, record: FitRecord
) -> answering.Origin:
    digests = {
        "Fit": status.id,
        "Fit record": status.record_digest or "",
        "Manifest": record.manifest_digest,
        "Model": record.model_digest,
        **({"Totals": record.totals_digest} if record.totals_digest else {}),
        "Result": record.result_digest,
        "Audit log head": record.log_head,
        "Coordinator's key": coordinator.fingerprint,
    }
    releases = {own.site: own.release_digest for own in record.submissions}
    title, software = manifest.title or manifest.name, record.software["metahunt"]
    with coordinator.db.reading() as session:
        turnout = participation.turnout(session, manifest, record.log_index)
    given = releases, status.id, record.finished_at
    return answering.Origin(title, software, digests, *given, *turnout, status.contributors)


def describe(
    coordinator: Coordinator, name: str, fit_id: str | None, by: Caller
) -> tuple[FitStatus, Manifest]:
    with coordinator.db.reading() as session:
        manifest = publishing.manifest_of(coordinator, access.opened(session, name, by))
        if fit_id is not None:
            fit = finished(session, fit_id, by)
        elif newest := session.scalar(publishing.finished_fits(name).limit(1)):
            fit = newest
        else:
            raise ConflictError(
                f'"{name}" has no finished fit. Run `metahunt analysis fit {name}` first.',
                code="no_fit",
            )
        if fit.analysis != name:
            raise NotFoundError(
                f'Fit {fit.id} belongs to "{fit.analysis}". Name a fit of "{name}".'
            )
        return requesting.describe(session, fit), manifest


def record_of(coordinator: Coordinator, fit_id: str, by: Caller) -> FitRecord:
    return FitRecord.verified(signed_record(coordinator, fit_id, by), coordinator.key.public_key())


def signed_record(coordinator: Coordinator, fit_id: str, by: Caller) -> bytes:
    with coordinator.db.reading() as session:
        return stored(finished(session, fit_id, by).record)


def finished(session: Session, fit_id: str, by: Caller) -> Fit:
    fit = requesting.find(session, fit_id)
    access.opened(session, fit.analysis, by)
    if fit.state != "finished":
        raise ConflictError(
            f"Fit {fit.id} has the state {fit.state}. Name one that has finished.", code="no_fit"
        )
    return fit


def _model_of(coordinator: Coordinator, fit_id: str) -> Model | None:
    with coordinator.db.reading() as session:
        content = stored(requesting.find(session, fit_id).model)
    return load_model(content) if content else None


def _totals_of(
    coordinator: Coordinator, status: FitStatus, manifest: Manifest
) -> OpenTotals | None:
    if status.totals is None or status.totals.fault:
        return None
    with coordinator.db.reading() as session:
        totals, _ = load_totals(stored(requesting.find(session, status.id).totals), manifest.layout)
    return OpenTotals(manifest, totals, status.totals, status.left_totals)


def stored(part: bytes | None) -> bytes:
    assert part is not None, "a fit finishes and stores its parts in one transaction"
    return part
