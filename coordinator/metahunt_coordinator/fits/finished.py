"""A finished fit, loaded with all that describes it."""

from dataclasses import dataclass

from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, NotFoundError
from metahunt.method.model import Model
from metahunt.method.storage import load_model
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import FitStatus
from metahunt.protocol.documents.record import FitRecord
from metahunt_coordinator.analyses import publishing
from metahunt_coordinator.fits import requesting
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import access
from metahunt_coordinator.membership.tokens import Caller
from metahunt_coordinator.store.tables import Fit


@dataclass(frozen=True)
class Result:
    """`status.sites` follow the model's rows. `coordinator` is its key's fingerprint."""

    status: FitStatus
    manifest: Manifest
    model: Model
    record: FitRecord
    coordinator: str


def load(coordinator: Coordinator, name: str, fit_id: str | None, by: Caller) -> Result:
    """Without `fit_id`, load the newest finished fit."""
    status, manifest = describe(coordinator, name, fit_id, by)
    return Result(
        status=status,
        manifest=manifest,
        model=model_of(coordinator, status.id),
        record=record_of(coordinator, status.id, by),
        coordinator=coordinator.fingerprint,
    )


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


def model_of(coordinator: Coordinator, fit_id: str) -> Model:
    def read() -> Model:
        with coordinator.db.reading() as session:
            return load_model(stored(requesting.find(session, fit_id).model))

    return coordinator.models.get(fit_id, read)


def stored(part: bytes | None) -> bytes:
    assert part is not None, "a fit finishes and stores its parts in one transaction"
    return part
