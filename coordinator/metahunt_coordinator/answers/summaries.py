"""What the sites of a stored fit found together."""

from metahunt.answers import queries
from metahunt.protocol.api import Summary, SummaryRequest
from metahunt_coordinator.answers.caveats import caveats
from metahunt_coordinator.answers.people import in_the_fits_terms
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller


def summary(coordinator: Coordinator, name: str, request: SummaryRequest, by: Caller) -> Summary:
    fit, manifest = finished.describe(coordinator, name, request.fit, by)
    queries.check_functional(manifest, request.functional)
    model = finished.model_of(coordinator, fit.id)

    def pooled() -> Summary:
        own, coarse = in_the_fits_terms(manifest, fit, request)
        found = queries.overall(model, own, manifest.grid.points, fit.sites)
        return found.model_copy(update={"warnings": found.warnings + coarse})

    found = coordinator.calibrations.get((fit.id, "summary", request.model_dump_json()), pooled)
    warnings = found.warnings + caveats(manifest, fit, model, request)
    standing = {"fit": fit.id, "warnings": warnings, "out_of_date": bool(fit.out_of_date)}
    return found.model_copy(update=standing)
