"""Routes through which a trustee opens totals."""

from fastapi import APIRouter

from metahunt.protocol import api
from metahunt.protocol.names import Name
from metahunt_coordinator.analyses import unmasking
from metahunt_coordinator.api.dependencies import GuardedHub, Hub, Member, Paged, RawBody
from metahunt_coordinator.api.reference import raw_body
from metahunt_coordinator.fits.requesting import refit

router = APIRouter(prefix="/v1", tags=["trustees"])


@router.get("/sites/{site}/totals")
def list_entrusted(site: Name, window: Paged, hub: Hub, by: Member) -> api.Page[api.TotalsStatus]:
    """The analyses that name this site as their trustee. For that site, or an admin."""
    return unmasking.entrusted(hub, site, window, by)


@router.get("/analyses/{name}/contributions")
def list_contributions(
    name: Name, window: Paged, hub: Hub, by: Member
) -> api.Page[api.HeldContribution]:
    """Each site's current contribution. Only for the trustee, once the analysis is closed."""
    return unmasking.contributions(hub, name, window, by)


@router.post("/analyses/{name}/selection", openapi_extra=raw_body("Envelope"))
def lock_analysis(name: Name, envelope: RawBody, hub: GuardedHub) -> api.Counts:
    """The body is the `selection` that the trustee signed. An analysis takes only one, ever."""
    return unmasking.lock(hub, name, envelope)


@router.post("/analyses/{name}/opening", openapi_extra=raw_body("Envelope"))
def open_totals(name: Name, envelope: RawBody, hub: GuardedHub) -> api.TotalsStatus:
    """The body is the `opening` that the trustee signed. Later fits have the totals."""
    return unmasking.open_totals(hub, name, envelope, then=refit)
