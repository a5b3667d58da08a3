"""The one arm and time that stands for a fit, wherever a figure or a check needs one function."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from metahunt.answers.queries import pooled
from metahunt.answers.sections.follow_up import FollowUp, follow_up
from metahunt.answers.subject import Subject
from metahunt.method.model import Model
from metahunt.populations.named_points import stratum_among
from metahunt.populations.strata import Strata
from metahunt.protocol.api import SummaryRequest
from metahunt.support.arrays import Indices


def followed(model: Model, subject: Subject) -> FollowUp:
    sites = model.sites
    work = partial(
        follow_up,
        subject.strata,
        lambda own: pooled(model, SummaryRequest(functional=own), subject.points, ()),
        None if sites.sizes is None else sites.sizes.sum(),
        is_risk=sites.bounds == (0, 1),
    )
    return sites.kept(("followed", subject.strata), work)


def baseline_stratum(model: Model, subject: Subject) -> dict[str, Any]:
    """Return the first arm that has values, at the time that a page leads with."""
    strata, lead = subject.strata, followed(model, subject).lead

    def share(stratum: dict[str, Any]) -> float:
        has_value = model.sites.has_value[:, places_of(model, subject, stratum)]
        return min(float(has_value.any(axis=1).mean()), 0.5)

    timely = (own for own in strata.each() if own.get(strata.time or "") == lead)
    return max(timely, key=share) if strata else {}


def within(model: Model, subject: Subject, stratum: Mapping[str, Any]) -> tuple[Model, Subject]:
    part = places_of(model, subject, stratum)
    published = part[part < model.sites.n_published].tolist()
    points = {name: [subject.points[name][n] for n in published] for name in subject.features}
    quantity = f"{subject.quantity} ({subject.terms.called(stratum)})"
    return model.within(part), replace(subject, points=points, quantity=quantity, strata=Strata())


def places_of(model: Model, subject: Subject, stratum: Mapping[str, Any]) -> Indices:
    sites = model.sites
    strata = None if sites.strata is None else sites.strata[: sites.n_published]
    return sites.places[stratum_among(stratum, subject.points, strata, [])[0]]
