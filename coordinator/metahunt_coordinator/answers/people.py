"""Whom a question to a stored fit is about."""

from collections.abc import Mapping

from metahunt.populations.describing import as_people, changed, described
from metahunt.populations.on_the_grid import Request, balances_the_grid, in_terms_of
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People


def people_of(manifest: Manifest, fit: api.FitStatus) -> People:
    """Return the fit's own people, as far as anybody has described them."""
    known = as_people(fit.population)
    if (given := fit.options.get("population")) is None:
        return known
    return changed(known, described(manifest, known, People.model_validate(given)))


def given_to(fit: api.FitStatus) -> object:
    return fit.options["grid_weights"] or fit.options.get("population")


def follows_targets(manifest: Manifest, fit: api.FitStatus, request: api.OverPeople) -> bool:
    """Say if a target's own means and shares describe the people of this request."""
    if request.target_weights is not None:
        return False
    return bool(request.population) or balances_the_grid(manifest, fit.population, given_to(fit))


def in_the_fits_terms(
    manifest: Manifest,
    fit: api.FitStatus,
    request: Request,
    means: Mapping[str, float] | None = None,
    *,
    must_agree: bool = True,
) -> tuple[Request, list[str]]:
    """Check the request's population, and join a target's `means` to it."""
    if not (request.population or means):
        return request, []
    known = people_of(manifest, fit)
    return in_terms_of(
        manifest, known, request, means, has_stand_ins=fit.stand_ins, must_agree=must_agree
    )
