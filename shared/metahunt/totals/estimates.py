"""A group's risk, rate or mean from the totals, and one group against another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special, stats

from metahunt.support.arrays import Array
from metahunt.totals.layout import CUTS
from metahunt.totals.life_tables import life_table
from metahunt.totals.model import Model
from metahunt.totals.opened import Totals, columns_of

_MATTERS, _CLEAR = 0.4, 2.5  # in standard errors
_SURE = 0.01  # the p-value at which a model for single people takes an interaction


@dataclass(frozen=True)
class Group:
    """The people who have one of these `levels`, and a number in these `ranges`, by trait.

    The arm, the time and the traits in `at` are set for all of them. Where there are times, a group
    without one has its hazard, over that in the first arm.
    """

    arm: int = 0
    time: float | None = None
    levels: Mapping[int, list[int]] = field(default_factory=dict)
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    at: Mapping[int, float] = field(default_factory=dict)

    @property
    def defining(self) -> set[int]:
        return {*self.levels, *self.ranges}


@dataclass(frozen=True)
class Average:
    """`slope` is in the model's parameters. `pulls` is how each stand-in's presence moves it."""

    value: float
    slope: Array
    pulls: Array


@dataclass(frozen=True)
class Linear:
    """A number on the scale of its interval. The people are a sample too, which adds a variance."""

    centre: float
    slope: Array
    of_people: float = 0.0


@dataclass(frozen=True)
class Estimate:
    """The `standard_error` of a ratio is that of its logarithm."""

    estimate: float
    lower: float
    upper: float
    standard_error: float
    p_value: float | None


def members_of(totals: Totals, group: Group) -> Array:
    members = np.ones(len(totals.stand_ins))
    for trait, levels in group.levels.items():
        members *= np.isin(totals.stand_ins[:, trait], levels)
    for trait, (low, high) in group.ranges.items():
        cells = totals.stand_ins[:, trait]
        members *= (low - 1e-12 <= cells) & (cells <= high + 1e-12)
    return members


def people_in(totals: Totals, group: Group) -> float:
    """About how many of the group were in its arm."""
    weights = totals.weights[group.arm]
    return float(totals.people[group.arm] * (weights @ members_of(totals, group)) / weights.sum())


def is_coarse(totals: Totals, trait: int) -> bool:
    """Say if most people lie between the same two open cuts of a number, and differ there."""
    cells, weights = totals.stand_ins[:, trait], totals.weights.sum(axis=0)
    cells, weights = cells[~np.isnan(cells)], weights[~np.isnan(cells)]
    bins = np.searchsorted(CUTS[totals.choice.cuts[trait]] + 1e-12, cells)
    shares = np.bincount(bins, weights) / weights.sum()
    return bool(shares.max() > 0.5 and np.ptp(cells[bins == shares.argmax()]) > 0)


def needs_no_stand_ins(totals: Totals, group: Group) -> bool:
    if totals.layout.kind == "mean":
        return len(group.levels) <= 1 and not group.ranges
    return len(totals.choice.columns) == 1 and not totals.layout.times


def average(totals: Totals, model: Model, group: Group) -> Average:
    people, z = totals.stand_ins.copy(), totals.columns
    if group.at:
        people[:, list(group.at)] = list(group.at.values())
        z = columns_of(totals.layout, totals.choice, people)
    members, weights = members_of(totals, group), totals.weights.sum(axis=0)
    shares, kind = weights * members / (weights @ members), totals.layout.kind
    if kind == "risk_by_time" and group.time is None:
        slope = shares @ z @ (model.maps[group.arm] - model.maps[totals.choice.arms[0]])
        return Average(ratio := float(np.exp(slope @ model.parameters)), ratio * slope, 0 * members)
    values, slope = predicted(totals, model, z, group, shares)
    if kind == "mean":
        slope = _mean_columns(totals, z, group, shares) @ model.maps[group.arm]
    value = slope @ model.parameters if kind == "mean" else shares @ values
    pulls = members * (values - shares @ values) * weights.sum() / (weights @ members)
    return Average(float(value), slope, pulls)


def predicted(
    totals: Totals, model: Model, z: Array, group: Group, shares: Array
) -> tuple[Array, Array]:
    """Return each person's value in the group's arm and at its time.

    Also return the slope of their sum under `shares` (..., people), in the model's parameters.
    """
    coefficients, kind = model.coefficients(group.arm), totals.layout.kind
    if kind == "risk_by_time":
        values, slope = _risks_by_time(totals, z, coefficients, group, shares)
    elif kind == "mean":
        values, slope = z @ coefficients, shares @ z
    else:
        values = (special.expit if kind == "risk" else np.exp)(z @ coefficients)
        slope = (shares * values * (1 - values * (kind == "risk"))) @ z
    return values, slope @ model.maps[group.arm]


def simplest(totals: Totals, models: Sequence[Model], groups: Sequence[Group]) -> int:
    """Return the first of the models that answers for these people much as the last does.

    All arms are judged, and their differences, so that one table's rows come from one model.
    """

    def answers(model: Model) -> tuple[Array, Array]:
        values, variances = [], []
        for group in groups:
            arms = [average(totals, model, replace(group, arm=arm)) for arm in totals.choice.arms]
            found = np.array([[own.value, *own.slope] for own in arms])
            found = np.vstack([found, found[1:] - found[0]])
            values += list(found[:, 0])
            variances += [slope @ model.covariance @ slope for slope in found[:, 1:]]
        return np.array(values), np.array(variances)

    fullest, variances = answers(models[-1])
    for place, model in enumerate(models[:-1]):
        values, fewer = answers(model)
        # Hausman's test: a shift must matter, and be more than the further terms' own noise.
        allowed = np.maximum(_MATTERS**2 * variances, _CLEAR**2 * (variances - fewer))
        if ((values - fullest) ** 2 <= allowed + 1e-20).all():
            return place
    return len(models) - 1


def _mean_columns(totals: Totals, z: Array, group: Group, shares: Array) -> Array:
    """For everyone, or some levels of one trait, the products give the columns' means exactly."""
    if not needs_no_stand_ins(totals, group):
        return np.asarray(shares @ z)
    layout, columns = totals.layout, np.array(totals.choice.columns)
    picking = 1.0 * (columns == 0)
    for trait, levels in group.levels.items():
        is_listed = np.isin(columns, [layout.marks[trait][level] for level in levels])
        has_rest = totals.choice.commonest[trait] in levels
        picking = (
            picking - (layout.owners[columns] == trait) * ~is_listed
            if has_rest
            else 1.0 * is_listed
        )
    sums = picking @ totals.products("products").sum(axis=0)
    means: Array = np.where(np.isin(layout.owners[columns], list(group.at)), z[0], sums / sums[0])
    return means


def _risks_by_time(
    totals: Totals, z: Array, coefficients: Array, group: Group, shares: Array
) -> tuple[Array, Array]:
    """Return each stand-in's risk, and their average's slope in the arm's coefficients."""
    is_step = np.array(totals.choice.columns) >= totals.layout.n_columns
    ends, lengths = _lengths(totals, group.arm)
    spans = lengths * (ends <= (group.time or 0))
    baseline = spans * np.exp(np.cumsum(np.r_[0, coefficients[is_step]]))
    relative = np.exp(z[:, ~is_step] @ coefficients[~is_step])
    surviving = np.exp(-relative * baseline.sum())
    pull, later = shares * surviving * relative, np.cumsum(baseline[::-1])[::-1]
    slopes = pull @ z[:, ~is_step] * later[0], pull.sum(axis=-1, keepdims=True) * later[1:]
    return 1 - surviving, np.concatenate(slopes, axis=-1)


def _lengths(totals: Totals, arm: int) -> tuple[Array, Array]:
    """Return the spans' ends, and lengths at which a constant hazard gives the life table's risk.

    Without that, events that are all recorded at a visit would give a risk too low or too high.
    """
    table, (events, exposure, _) = life_table(totals, arm), totals.by_span(arm)
    lengths, has_events = np.diff(table.ends, prepend=0), (events > 1e-7) & (exposure > 1e-9)
    stretched = -np.log1p(-table.risks) * exposure / np.maximum(events, 1e-7)
    return table.ends, np.where(has_events, stretched, lengths / table.ends[-1])


def on_the_scale(totals: Totals, sides: list[Average], scale: str) -> Linear:
    """Return one average, or the first against the second. Ratios need positive parts."""
    there, _, slope_at = _SCALES[scale]
    factors = [sign * slope_at(side.value) for sign, side in zip((1, -1), sides, strict=False)]
    centre = there(sides[0].value) - (there(sides[1].value) if sides[1:] else 0)
    pulls, weights = np.dot(factors, [side.pulls for side in sides]), totals.weights.sum(axis=0)
    of_people = np.average(pulls**2, weights=weights) / totals.worth
    return Linear(centre, np.dot(factors, [side.slope for side in sides]), of_people)


def tested(totals: Totals, model: Model, found: Linear, alpha: float, *, is_log: bool) -> Estimate:
    error = float(np.sqrt(found.slope @ model.covariance @ found.slope + found.of_people))
    is_mean = totals.layout.kind == "mean"
    law = stats.t(max(totals.worth - len(found.slope), 1)) if is_mean else stats.norm
    ends = found.centre + np.array([0, -1, 1]) * law.ppf(1 - alpha / 2) * error
    p_value = 2 * law.sf(abs(found.centre) / error) if error else float(found.centre == 0)
    value, lower, upper = (np.exp(ends) if is_log else ends).tolist()
    return Estimate(value, lower, upper, error, float(p_value))


def estimate(
    totals: Totals, model: Model, sides: list[Average], scale: str, alpha: float
) -> Estimate:
    if sides[1:]:
        found = on_the_scale(totals, sides, scale)
        return tested(totals, model, found, alpha, is_log=scale != "difference")
    scale = {"mean": "difference", "rate": "ratio"}.get(totals.layout.kind, "odds_ratio")
    linear = tested(totals, model, on_the_scale(totals, sides, scale), alpha, is_log=False)
    (_, back, slope_at), value = _SCALES[scale], sides[0].value
    lower, upper = back(np.array([linear.lower, linear.upper])).tolist()
    return Estimate(value, lower, upper, linear.standard_error / slope_at(value), None)


def p_of_equality(model: Model, groups: Sequence[Linear]) -> float:
    """Wald's test, for groups that have no person in common."""
    slopes, apart = np.array([own.slope for own in groups]), np.diff(np.eye(len(groups)), axis=0)
    covariance = slopes @ model.covariance @ slopes.T + np.diag([own.of_people for own in groups])
    return _wald(apart @ [own.centre for own in groups], apart @ covariance @ apart.T)


def interacting(totals: Totals, model: Model) -> frozenset[int]:
    """Return the traits whose effects clearly differ by arm, in a model that lets all of them."""
    first, *others = totals.choice.arms
    owners, found = totals.layout.owners[totals.choice.columns], set()
    for trait in range(len(totals.layout.levels)) if others else ():
        slopes = np.vstack(
            [(model.maps[own] - model.maps[first])[owners == trait] for own in others]
        )
        slopes = slopes[slopes.any(axis=1)]
        if (
            len(slopes)
            and _wald(slopes @ model.parameters, slopes @ model.covariance @ slopes.T) < _SURE
        ):
            found.add(trait)
    return frozenset(found)


def _wald(values: Array, covariance: Array) -> float:
    statistic = values @ np.linalg.pinv(covariance, 1e-9, hermitian=True) @ values
    return float(special.chdtrc(len(values), statistic))


# To the scale, back from it, and the slope of the first.
_SCALES: dict[str, tuple[Callable[[Any], Any], ...]] = {
    "difference": (float, np.asarray, lambda _: 1.0),
    "ratio": (np.log, np.exp, lambda value: 1 / value),
    "hazard_ratio": (np.log, np.exp, lambda value: 1 / value),
    "odds_ratio": (special.logit, special.expit, lambda value: 1 / (value * (1 - value))),
}
