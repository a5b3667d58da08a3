"""A prediction from both sources: the total, moved by how the releases say that a site departs."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from metahunt.answers import queries
from metahunt.answers.totals.shapes import shape_from
from metahunt.errors import InputError
from metahunt.method import links
from metahunt.method.links import Link
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional, scale_of
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.target.evaluating import linear_values, reasons

if TYPE_CHECKING:
    from metahunt.answers.fit import Fit

_ENDS = ("estimate", "lower", "upper")
_NO_OWN_DEPARTURE = Notice(
    "departure_of_everyone",
    "The releases say nothing of this group. So the site is taken to depart from the total in it "
    "as it does for everyone.",
)


def applies(fit: "Fit", query: api.Query) -> bool:
    """Totals are of the consortium's people, so the releases' means must be too."""
    if not (fit.totals and fit.can_predict and query.target_weights is None):
        return False
    return fit.is_of_the_consortium or not fit.subject.features


def predictions(
    fit: "Fit", query: api.Query, targets: Sequence[Mapping[str, Any]], contributions: bool
) -> api.Predictions:
    asked, said, leeway = query.functional, list[Notice](), np.zeros(3)
    total = _total(fit, asked, query.alpha)
    link = _link(fit, asked)
    try:
        found = fit.predict_from_releases(query, targets, contributions)
    except InputError:
        if not total or (broader := _for_everyone(fit, asked)) is None:
            raise
        query, said = query.model_copy(update={"functional": broader}), [_NO_OWN_DEPARTURE]
        found = fit.predict_from_releases(query, targets, contributions)
        ends = _linear(link, [total.estimate, total.lower, total.upper])
        leeway = ends - ends[0]
    anchor = (
        _linear(link, total.estimate) if total else _on_the_grid(fit) if asked is None else None
    )
    if anchor is None:
        return found
    key = "usual", repr(query.functional)
    shift = np.nan_to_num(anchor - _linear(link, fit.derived.get(key, partial(_usual, fit, query))))
    said += [own for own in total.warnings if own not in fit.doubts_of_totals] if total else []
    for own in found.predictions:
        ends = _linear(
            link, np.broadcast_arrays(*(np.array(getattr(own, end), float) for end in _ENDS))
        )
        reach = np.hypot(ends - ends[0], leeway.reshape(3, *[1] * (ends.ndim - 1)))
        moved = ends[0] + shift + (reach.T * [0, -1, 1]).T
        moved = np.exp(moved) if link == "log" else links.mean_at(link, moved)
        if fit.subject.bounds and not getattr(asked, "versus", None):
            moved = moved.clip(*fit.subject.bounds)
        own.estimate, own.lower, own.upper = map(queries.finite_or_null, moved)
        # The total has the people at levels that no release has.
        kept = [notice for notice in own.warnings if notice.code != "people_left_out"]
        own.warnings, own.uses_totals = kept + said, True
    return found


def _total(fit: "Fit", asked: NamedFunctional, alpha: float) -> api.Total | None:
    try:
        return fit.total(api.TotalRequest(functional=asked, alpha=alpha)) if asked else None
    except InputError:  # the releases then answer alone, or say what is wrong with the request
        return None


def _link(fit: "Fit", asked: NamedFunctional) -> Link:
    assert fit.subject.question
    if getattr(asked, "versus", None):
        return "identity" if scale_of(asked) == "difference" else "log"
    return fit.subject.question.link


def _linear(link: Link, values: Any) -> Array:
    ends = {"logit": (1e-9, 1 - 1e-9), "log": (1e-300, None)}.get(link, (None, None))
    values = np.array(values, float)
    return links.linear_at(link, values if link == "identity" else values.clip(*ends))


def _for_everyone(fit: "Fit", asked: NamedFunctional) -> NamedFunctional:
    """Return the same question of arms and times without its features, if that is one."""
    if not isinstance(asked, GridFunctional):
        return None
    sides = [side for side in (asked.subgroup or asked.at, asked.versus) if side]
    within = [fit.subject.strata.matching(side)[1] for side in sides]
    if not within[0] or within[0] != within[-1]:
        return None
    own, *versus = ({name: side[name] for name in side if name not in within[0]} for side in sides)
    if not own:
        return None if versus else "mean"
    return GridFunctional(subgroup=own, versus=versus[0] if versus else None, scale=asked.scale)


def _usual(fit: "Fit", query: api.Query) -> Array:
    """Return the releases' prediction for their own sites, with each person counting alike."""
    fit, asked = fit.answering(api.Query(functional=query.functional))
    sites, calibration = fit.model.sites, queries.calibrated(fit.model, asked, fit.subject.points)
    each = np.array(
        [own.estimate for own in queries.predictions(fit.model, sites.covariates, calibration)],
        float,
    )
    return np.asarray(np.average(each, axis=0, weights=sites.sizes))


def _on_the_grid(fit: "Fit") -> Array | None:
    """Return the totals' function on its link's scale, with NaN where they give none."""
    assert fit.totals
    if not (shape := shape_from(fit.totals, fit.origin.id or "", is_wide=False)):
        return None
    points = fit.totals.question.feature_points()
    is_closed = reasons(shape.document, points)[0]
    return np.where(is_closed, np.nan, linear_values(shape.document, points)).ravel()
