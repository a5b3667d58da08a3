"""Target models: for a new site from its covariates, or for a site that took part."""

from metahunt.errors import NotFoundError
from metahunt.populations.describing import own_means
from metahunt.protocol.api import ModelRequest
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.target import building
from metahunt_coordinator.answers.caveats import doubts_of
from metahunt_coordinator.answers.people import follows_targets, in_the_fits_terms
from metahunt_coordinator.answers.predictions import checked_targets
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller

_OUT_OF_DATE = "The sites' answers have changed since this model's fit. A new fit would differ."
_IN_DOUBT = (
    "There are doubts about this model's fit, and its summary gives them. They may call for a new "
    "fit, so ask the analyst before relying on it."
)


def target_model(
    coordinator: Coordinator, name: str, request: ModelRequest, by: Caller
) -> ModelDocument:
    result = finished.load(coordinator, name, request.fit, by)
    manifest, fit = result.manifest, result.status
    if request.site:
        document = site_models(result, request.site)[1]
    else:
        (target,) = checked_targets(manifest, [request.covariates])
        is_moved = follows_targets(manifest, fit, request)
        means = own_means(manifest, target) if is_moved else {}
        own = in_the_fits_terms(manifest, fit, request, means)[0]
        given = own.target_weights, own.population
        document = building.for_target(manifest, result.model, fit.id, target, *given)
    # The fit's own reasons may name sites, and this file is passed on.
    doubts = doubts_of(manifest, fit, result.model, None)
    notes = [_OUT_OF_DATE] * bool(fit.out_of_date) + [_IN_DOUBT] * bool(doubts)
    return document.model_copy(update={"notes": notes + document.notes})


def site_models(result: finished.Result, site: str) -> tuple[ModelDocument, ModelDocument]:
    """Return the others' prediction for the site, and that improved by its own release."""
    fit = result.status
    if site not in fit.sites:
        raise NotFoundError(
            f'"{site}" is not among the sites of fit {fit.id}. `metahunt analysis status '
            f"{fit.analysis}` lists those that have answered. For any other site, give covariates."
        )
    return building.for_site(result.manifest, result.model, fit.id, fit.sites.index(site), site)
