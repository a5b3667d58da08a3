"""Target models: for a new site from its covariates, or for a site that took part."""

from metahunt.answers.fit import Fit
from metahunt.answers.totals.shapes import shape_from
from metahunt.errors import NotFoundError
from metahunt.protocol.api import ModelRequest
from metahunt.protocol.documents.target_model import ModelDocument
from metahunt.support.notices import Notice
from metahunt.target import building
from metahunt.target.from_totals import Shape

_OUT_OF_DATE = Notice(
    "model_out_of_date",
    "The sites' answers have changed since this model's fit. A new fit would differ.",
)
_IN_DOUBT = Notice(
    "model_in_doubt",
    "There are doubts about this model's fit, and its summary gives them. They may call for a new "
    "fit, so ask the analyst before relying on it.",
)
_NO_DEPARTURE = Notice(
    "model_of_all_sites",
    "This model is of all the sites together, and its intervals do not allow for how sites differ, "
    "which needs the releases of five. Validate it on the site's own rows before relying on it.",
)
_NO_COVARIATES = Notice(
    "model_of_a_usual_site",
    "The site made no release, so its covariates are unknown and this model is for a usual site. "
    "For a closer one, ask for a model by its covariates.",
)


def target_model(fit: Fit, request: ModelRequest) -> ModelDocument:
    """With totals the shape is theirs, and the releases say how the site departs from it."""
    assert fit.subject.question
    shape = shape_from(fit.totals, fit.origin.id or "") if fit.totals else None
    if request.site:
        document = site_models(fit, request.site, shape)[1]
    elif shape and not fit.can_predict:
        document = shape.document.model_copy(update={"notes": [_NO_DEPARTURE]})
    else:
        model, (target,) = fit.predicting, fit.checked([request.covariates])
        own = fit.in_own_terms(request, fit.own_means(request, target))[0]
        given = fit.origin.id or "", target, own.target_weights, own.population
        document = building.for_target(
            fit.subject.question, model, *given, is_departure=bool(shape)
        )
        document = shape.departing(document, _usual(fit)) if shape else document
    # The fit's own reasons may name sites, and this file is passed on.
    notes = [_OUT_OF_DATE] * bool(fit.out_of_date) + [_IN_DOUBT] * bool(fit.doubts())
    return document.model_copy(update={"notes": [*notes, *document.notes]})


def check_took_part(fit: Fit, site: str) -> None:
    assert fit.subject.question
    if site not in fit.names and site not in fit.origin.contributors:
        raise NotFoundError(
            f'"{site}" is not among the sites of fit {fit.origin.id}. `metahunt analysis status '
            f"{fit.subject.question.name}` lists those that have answered. For any other site, "
            "give covariates."
        )


def site_models(fit: Fit, site: str, shape: Shape | None) -> tuple[ModelDocument, ModelDocument]:
    """Return the others' prediction for the site, and that improved by its own release."""
    assert fit.subject.question
    check_took_part(fit, site)
    if shape and not fit.can_predict:
        return (own := shape.document.model_copy(update={"notes": [_NO_DEPARTURE]})), own
    if site not in fit.names:
        own = shape.departing(_usual(fit), _usual(fit)) if shape else _usual(fit)
        notes = own.notes + [_NO_COVARIATES] * bool(fit.model.covariates_used)
        return (own := own.model_copy(update={"notes": notes})), own
    given = fit.predicting, fit.origin.id or "", fit.names.index(site), site
    others, improved = building.for_site(fit.subject.question, *given, is_departure=bool(shape))
    if shape:
        return shape.departing(others, _usual(fit)), shape.departing(improved, _usual(fit))
    return others, improved


def _usual(fit: Fit) -> ModelDocument:
    assert fit.subject.question
    given = fit.subject.question, fit.predicting, fit.origin.id or ""
    return fit.derived.get("usual site", lambda: building.for_usual_site(*given))
