"""What every answer of a stored fit must say about that fit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from metahunt.answers import queries
from metahunt.answers.doubts import doubts_about
from metahunt.answers.follow_up import follow_up
from metahunt.errors import InputError
from metahunt.method.model import Model
from metahunt.method.summary.overall import Summary
from metahunt.populations.describing import as_people
from metahunt.populations.named_points import stratum_among
from metahunt.populations.on_the_grid import balances_the_grid, drawn_grid_warnings
from metahunt.populations.stand_ins import link_of
from metahunt.populations.strata import Strata
from metahunt.protocol import api
from metahunt.protocol.analysis.grid import count_terms
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.memo import Memo
from metahunt_coordinator.answers.people import given_to
from metahunt_coordinator.fits.averaging import over_stand_ins
from metahunt_coordinator.fits.flatness import with_borrowed_shapes

Question = api.Query | api.SummaryRequest
_MOVED = 0.25  # of the half-width of a new fit's interval, and so about half a standard error
_FIT_AGAIN = (
    "An earlier MetaHunt made this fit, and averaged over grid points and not over people. {} Do "
    "not rely on it. Fit again; the sites need not send anything new."
)


@dataclass(frozen=True)
class _Reviewed:
    """An older fit, as today's checks see it. `renewed` has the sites as a new fit would."""

    doubts: list[str]
    renewed: Model | None = None
    is_poor: bool = False


_REVIEWS, _FINDINGS = Memo(4), Memo(256)  # by the digest of a fit's record


def caveats(manifest: Manifest, fit: api.FitStatus, model: Model, request: Question) -> list[str]:
    given = request.target_weights or request.population or given_to(fit)
    of_grid = drawn_grid_warnings(manifest, fit.population, given, request.functional)
    doubts = doubts_of(manifest, fit, model, request)
    return fit.out_of_date + doubts + of_grid + _lateness(manifest, fit, model, request.functional)


def _lateness(
    manifest: Manifest, fit: api.FitStatus, model: Model, functional: NamedFunctional
) -> list[str]:
    """Warn of an answer for a time to which few people were followed."""
    if not manifest.outcome.times or model.sites.sizes is None:
        return []
    strata, points, people = Strata.of(manifest), manifest.grid.points, model.sites.sizes.sum()

    def summary_of(own: GridFunctional) -> Summary:
        return queries.pooled(model, api.SummaryRequest(functional=own), points, ())

    followed = _FINDINGS.get(
        (fit.record_digest, "followed"),
        lambda: follow_up(strata, summary_of, people, is_risk=manifest.estimand != "cate"),
    )
    times, numbers = strata.times, np.arange(len(manifest.grid)) % len(model.sites.parts)
    if isinstance(functional, GridFunctional):
        sides = filter(None, [functional.subgroup, functional.versus, functional.at])
        named = (stratum_among(own, points, numbers, list(manifest.features))[0] for own in sides)
        times = tuple(times[stratum % len(times)] for stratum in named)
    return followed.warnings * bool(set(times) & set(followed.thin))


def doubts_of(
    manifest: Manifest, fit: api.FitStatus, model: Model, request: Question | None
) -> list[str]:
    """A fit from before these checks keeps its numbers, and is checked when it is asked.

    Without a `request`, it is checked on what a report shows.
    """
    if fit.doubts is not None:
        return fit.doubts
    found = _REVIEWS.get((key := fit.record_digest), lambda: _review(manifest, fit, model))
    if found.is_poor:
        return [
            *found.doubts,
            _FIT_AGAIN.format("A handful of points carry nearly all the weight."),
        ]
    if (renewed := found.renewed) is None or (request and request.target_weights is not None):
        return found.doubts
    questions = [request.functional] if request else _usual_questions(manifest)
    moved = _FINDINGS.get(
        (key, repr(questions)),
        lambda: any(_would_move(manifest, model, renewed, own) for own in questions),
    )
    return found.doubts + [_FIT_AGAIN.format("A new fit would give another answer.")] * moved


def _usual_questions(manifest: Manifest) -> list[NamedFunctional]:
    """The overall answers, and in the first stratum each level and each third of a number."""
    strata = Strata.of(manifest)
    questions: list[NamedFunctional] = [*strata.questions("difference")] if strata else ["mean"]
    for name, feature in manifest.features.items():
        parts: list[Any] = list(feature.levels or ())
        if not parts:
            cuts = np.quantile(np.array(manifest.grid.points[name]), [0, 1 / 3, 2 / 3, 1]).tolist()
            parts = [{"min": low, "max": high} for low, high in pairwise(cuts)]
        questions += [GridFunctional(subgroup=strata.baseline() | {name: own}) for own in parts]
    return questions


def _review(manifest: Manifest, fit: api.FitStatus, model: Model) -> _Reviewed:
    sites, strata = model.sites, Strata.of(manifest)
    if not (manifest.uncertainty and manifest.features):
        return _Reviewed(doubts_about(sites, fit.sites, strata, manifest))
    doubts: list[str] = []
    is_poor = False
    if balances_the_grid(manifest, fit.population, given_to(fit)):
        sites, doubts = over_stand_ins(manifest, sites, fit.sites, as_people(fit.population))
        carrying = 1 / np.square(model.sites.grid_weights).sum() / len(sites.parts)
        is_poor = bool(sites.stand_ins and manifest.grid.drawn)
        is_poor &= len(manifest.features) > 2 and carrying < count_terms(manifest.features)
    sites = with_borrowed_shapes(strata, sites, link_of(manifest))[0]
    doubts += doubts_about(sites, fit.sites, strata, manifest)
    # Only its summaries are asked for, so it needs none of the old predictors.
    renewed = replace(
        model, sites=sites, held_out=[], predictor=replace(model.predictor, bases=None)
    )
    return _Reviewed(doubts, renewed, is_poor)


def _would_move(
    manifest: Manifest, stored: Model, renewed: Model, functional: NamedFunctional
) -> bool:
    asked = api.SummaryRequest(functional=functional)
    with suppress(InputError):
        old, new = (
            queries.pooled(own, asked, manifest.grid.points, ()) for own in (stored, renewed)
        )
        return bool(
            np.any(np.abs(old.estimate - new.estimate) > _MOVED * (new.upper - new.lower) / 2)
        )
    return False
