"""How far an analysis's totals have come, and what they wait for."""

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import TotalsStatus
from metahunt.support.text import counted
from metahunt_coordinator.store.tables import Lock, MaskedUpload, Publication, Standing


def current_contributions(name: str) -> Select[MaskedUpload]:
    own = MaskedUpload.analysis == name
    return select(MaskedUpload).where(own, MaskedUpload.standing == Standing.CURRENT)


def selected_contributions(name: str) -> Select[MaskedUpload]:
    return select(MaskedUpload).where(MaskedUpload.analysis == name, MaskedUpload.selected)


def count(session: Session, contributions: Select[MaskedUpload]) -> int:
    return session.scalars(contributions.with_only_columns(func.count(MaskedUpload.id))).one()


def is_open(session: Session, name: str, position: int | None = None) -> bool:
    """Say if the totals are open, or were by that position in the audit log."""
    opened_at = session.scalar(select(Lock.opened_at).where(Lock.analysis == name))
    return opened_at is not None and (position is None or opened_at <= position)


def of_totals(session: Session, row: Publication, manifest: Manifest) -> TotalsStatus | None:
    if not (plan := manifest.totals):
        return None
    name, lock = row.name, session.get(Lock, row.name)
    current = count(session, current_contributions(name))
    state = "closed" if row.closed else "collecting"
    state = state if lock is None else "open" if lock.opened_at else "locked"
    opening = f"`metahunt trustee open {name}`"
    waiting_for = {
        "collecting": f"the analyst to run `metahunt analysis close {name}` when all have sent",
        "closed": f'the trustee "{plan.trustee}" to run {opening}',
        "locked": f'the trustee "{plan.trustee}" to finish {opening}',
        "open": "",
    }[state]
    if needed := 0 if lock else max(plan.min_sites - current, 0):
        waiting_for = f"{counted(needed, 'more site')} to contribute"
        waiting_for += ", for which it must be reopened" * row.closed
    return TotalsStatus(
        analysis=name,
        trustee=plan.trustee,
        state=state,
        waiting_for=waiting_for,
        contributions=current,
        selected=count(session, selected_contributions(name)) if lock else None,
        releases=plan.releases,
        sites_needed=needed,
    )


def locked(name: str, what: str) -> ConflictError:
    return ConflictError(
        f'"{name}" is locked, since its trustee has chosen the sites of its totals. It cannot be '
        f"{what}: a second set of sites would show those that differ. To go on with other sites, "
        "publish a new analysis.",
        code="analysis_locked",
    )
