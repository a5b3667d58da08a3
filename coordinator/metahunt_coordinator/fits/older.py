"""A fit from before today's checks keeps its numbers, and is checked when it is asked."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from metahunt.answers import queries
from metahunt.answers.doubts import doubts_about
from metahunt.answers.fit import Fit, Question
from metahunt.errors import InputError
from metahunt.method.model import Model
from metahunt.populations.describing import as_people
from metahunt.populations.strata import Strata
from metahunt.protocol import api
from metahunt.protocol.analysis.grid import count_terms
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.memo import Memo
from metahunt.support.notices import Notice
from metahunt_coordinator.fits.averaging import over_stand_ins
from metahunt_coordinator.fits.flatness import with_borrowed_shapes

_MOVED = 0.25  # of the half-width of a new fit's interval, and so about half a standard error


def _fit_again(finding: str) -> Notice:
    return Notice(
        "fit_again",
        "An earlier MetaHunt made this fit, and averaged over grid points and not over people. "
        f"{finding} Do not rely on it. Fit again; the sites need not send anything new.",
    )


@dataclass(frozen=True)
class _Reviewed:
    """An older fit, as today's checks see it. `renewed` has the sites as a new fit would."""

    doubts: list[Notice]
    renewed: Model | None = None
    is_poor: bool = False


_REVIEWS, _FINDINGS = Memo(4), Memo(256)  # by the digest of a fit's record


def review(fit: Fit, request: Question | None) -> list[Notice]:
    """Without a `request`, it is checked on what a report shows."""
    manifest, model, key = fit.subject.question, fit.model, fit.origin.digests["Fit record"]
    assert manifest
    found = _REVIEWS.get(key, lambda: _reviewed(manifest, fit))
    if found.is_poor:
        return [*found.doubts, _fit_again("A handful of points carry nearly all the weight.")]
    if (renewed := found.renewed) is None or (request and request.target_weights is not None):
        return found.doubts
    questions = [request.functional] if request else _usual_questions(manifest)
    moved = _FINDINGS.get(
        (key, repr(questions)),
        lambda: any(_would_move(manifest, model, renewed, own) for own in questions),
    )
    return found.doubts + [_fit_again("A new fit would give another answer.")] * moved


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


def _reviewed(manifest: Manifest, fit: Fit) -> _Reviewed:
    model, sites, strata = fit.model, fit.model.sites, fit.subject.strata
    if not (manifest.uncertainty and manifest.features):
        return _Reviewed(doubts_about(sites, fit.names, strata, manifest))
    doubts: list[Notice] = []
    is_poor = False
    if fit.is_of_the_consortium:
        sites, doubts = over_stand_ins(manifest, sites, fit.names, as_people(fit.found.population))
        carrying = 1 / np.square(model.sites.grid_weights).sum() / len(sites.parts)
        is_poor = bool(sites.stand_ins and manifest.grid.drawn)
        is_poor &= len(manifest.features) > 2 and carrying < count_terms(manifest.features)
    sites = with_borrowed_shapes(strata, sites, manifest.link)[0]
    doubts += doubts_about(sites, fit.names, strata, manifest)
    # Only its summaries are asked for, so it needs none of the old predictors.
    predictor = replace(model.predictor, bases=None)
    renewed = replace(model, sites=sites, held_out=[], predictor=predictor)
    return _Reviewed(doubts, renewed, is_poor)


def _would_move(
    manifest: Manifest, stored: Model, renewed: Model, functional: NamedFunctional
) -> bool:
    asked, points = api.SummaryRequest(functional=functional), manifest.grid.points
    with suppress(InputError):
        old, new = (queries.pooled(own, asked, points, ()) for own in (stored, renewed))
        slack = _MOVED * (new.upper - new.lower) / 2
        return bool(np.any(np.abs(old.estimate - new.estimate) > slack))
    return False
