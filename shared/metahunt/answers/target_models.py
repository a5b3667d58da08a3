"""Target models: for a new site from its covariates, or for a site that took part."""

from metahunt.answers.fit import Fit
from metahunt.errors import NotFoundError
from metahunt.protocol.api import ModelRequest
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.notices import Notice
from metahunt.target import building

_OUT_OF_DATE = Notice(
    "model_out_of_date",
    "The sites' answers have changed since this model's fit. A new fit would differ.",
)
_IN_DOUBT = Notice(
    "model_in_doubt",
    "There are doubts about this model's fit, and its summary gives them. They may call for a new "
    "fit, so ask the analyst before relying on it.",
)


def target_model(fit: Fit, request: ModelRequest) -> ModelDocument:
    assert fit.subject.question
    if request.site:
        document = site_models(fit, request.site)[1]
    else:
        (target,) = fit.checked([request.covariates])
        own = fit.in_own_terms(request, fit.own_means(request, target))[0]
        given = fit.origin.id or "", target, own.target_weights, own.population
        document = building.for_target(fit.subject.question, fit.model, *given)
    # The fit's own reasons may name sites, and this file is passed on.
    notes = [_OUT_OF_DATE] * bool(fit.out_of_date) + [_IN_DOUBT] * bool(fit.doubts())
    return document.model_copy(update={"notes": [*notes, *document.notes]})


def site_models(fit: Fit, site: str) -> tuple[ModelDocument, ModelDocument]:
    """Return the others' prediction for the site, and that improved by its own release."""
    question, fit_id = fit.subject.question, fit.origin.id or ""
    assert question
    if site not in fit.names:
        raise NotFoundError(
            f'"{site}" is not among the sites of fit {fit_id}. `metahunt analysis status '
            f"{question.name}` lists those that have answered. For any other site, give covariates."
        )
    return building.for_site(question, fit.model, fit_id, fit.names.index(site), site)
