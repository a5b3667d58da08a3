"""The model of the totals: additive on the outcome's usual scale, with the arm.

One side of its equation, X'y, is exact. The other needs only the law of the features, and is taken
over the stand-ins. Least squares needs none.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from metahunt.support.arrays import Array
from metahunt.totals.opened import Totals

# A coefficient's, for one level or one standard deviation. It only keeps an empty cell finite.
_PRIOR_SD = 5.0
_EVENTS_A_COLUMN = 10  # with fewer, the model has no hinges
_MOST_STEPS = 100
# Whether numbers have their hinges, and whether those too interact with the arm.
Curves = Literal["none", "shared", "by arm"]
# The arms' hazards over time: each its own, in proportion, or in a proportion that drifts.
Baseline = Literal["by arm", "shared", "drifting"]
_GUESSED = 0.1  # of a variance. One event leaves the prior 4% of it, and none 15% or more.


@dataclass(frozen=True)
class Model:
    """`maps` (arms, columns, parameters) turns the parameters into each arm's coefficients.

    The `inverse` is that of the curvature, with the prior's `precision`.
    """

    maps: Array
    parameters: Array
    covariance: Array
    inverse: Array
    precision: Array
    has_converged: bool

    def is_guessed(self, slope: Array) -> bool:
        """Say if the totals leave this open, as for a level with no event, or a repeated column."""
        pull = self.inverse @ slope
        return bool(self.precision @ pull**2 > _GUESSED * slope @ pull)

    def coefficients(self, arm: int) -> Array:
        return np.asarray(self.maps[arm] @ self.parameters)


def fit(
    totals: Totals,
    by_arm: Collection[int] = (),
    curves: Curves = "by arm",
    baseline: Baseline = "by arm",
) -> Model:
    """The traits `by_arm` interact with the arm. Any drifts are the last parameters."""
    layout, arms = totals.layout, totals.choice.arms
    products = totals.products("exposed" if "exposed" in totals.sums else "products")
    outcomes = totals.sums["outcomes"][:, totals.choice.columns]
    maps, precision = _parameters(totals, products[arms].sum(axis=0), by_arm, curves, baseline)
    seen = np.sum([maps[arm].T @ outcomes[arm] for arm in arms], axis=0)
    if layout.kind == "mean":
        curvatures, precision = products, 0 * precision
        inverse = np.linalg.pinv(_gathered(maps, products, arms), 1e-11, hermitian=True)
        parameters, has_converged = inverse @ seen, True
    else:
        parameters, curvatures, has_converged = _solve(totals, maps, precision, seen)
        inverse = np.linalg.inv(_gathered(maps, curvatures, arms) + np.diag(precision))
    scales = _dispersions(totals, maps @ parameters, products, outcomes, len(parameters))
    scales *= totals.inflation
    noise = _gathered(maps, curvatures * scales[:, None, None], arms) + np.diag(precision)
    covariance = inverse @ noise @ inverse
    if layout.kind == "mean":  # least squares has no prior, so a faint one shows what is open
        precision = precision + 1e-9 * totals.people.sum()
        inverse = np.linalg.inv(_gathered(maps, products, arms) + np.diag(precision))
    return Model(maps, parameters, covariance, inverse.astype(float), precision, has_converged)


def _gathered(maps: Array, by_arm: Array, arms: list[int]) -> Array:
    return np.asarray(sum(maps[arm].T @ by_arm[arm] @ maps[arm] for arm in arms))


def _parameters(
    totals: Totals, pooled: Array, by_arm: Collection[int], curves: Curves, baseline: Baseline
) -> tuple[Array, Array]:
    """Return the maps, and the prior's precision. Columns are centred, and numbers are scaled."""
    layout, arms, columns = totals.layout, totals.choice.arms, np.array(totals.choice.columns)
    means = pooled[0] / pooled[0, 0]
    spreads = np.sqrt((np.diag(pooled) / pooled[0, 0] - means**2).clip(0))
    is_number = (columns >= layout.n_marks) & (columns < layout.n_columns)
    is_hinge = is_number & ~np.isin(columns, [own.start for own in layout.numbers.values()])
    events = np.nansum(totals.events)
    rarer = events if layout.kind == "rate" else min(events, totals.people[arms].sum() - events)
    is_straight = curves == "none" or (
        layout.kind != "mean" and rarer < _EVENTS_A_COLUMN * len(columns)
    )
    is_used = (spreads > 1e-7) & ~(is_hinge & is_straight)
    basis = np.eye(len(columns))
    basis[0, 1:], is_used[0] = -means[1:], True
    basis /= np.where(is_number & is_used, spreads, 1)
    is_own = np.isin(layout.owners[columns], [-1, *by_arm]) & ~(is_hinge & (curves != "by arm"))
    is_step = columns >= layout.n_columns
    is_own &= ~is_step | (baseline == "by arm")
    maps, precision = [], []
    for column in np.flatnonzero(is_used):
        for sharing in [[arm] for arm in arms] if is_own[column] else [arms]:
            maps.append(np.outer(np.isin(range(layout.arms), sharing), basis[:, column]))
            precision.append(_PRIOR_SD**-2 if column else 0.0)
    for arm in arms[1:] if baseline == "drifting" else ():
        # Time counts by the share of the events that have passed, as in the usual test.
        events = np.sum([totals.by_span(own)[0] for own in arms], axis=0)
        ranks = (events.cumsum() - events / 2) / events.sum()
        maps.append(np.outer(np.arange(layout.arms) == arm, basis[:, is_step] @ np.diff(ranks)))
        precision.append(_PRIOR_SD**-2)
    return np.stack(maps, axis=-1), np.array(precision)


def _solve(totals: Totals, maps: Array, precision: Array, seen: Array) -> tuple[Array, Array, bool]:
    """Newton's method, for a logistic or a Poisson model.

    Also return each arm's curvature, and whether it converged.
    """
    z, weights, arms = totals.columns, totals.exposures, totals.choice.arms
    is_risk = totals.layout.kind == "risk"

    def loss(parameters: Array) -> float:
        linear = ((maps @ parameters) @ z.T).clip(None, 300)
        fitted = np.sum(weights * (np.logaddexp(0, linear) if is_risk else np.exp(linear)), axis=1)
        return float(fitted[arms].sum() - seen @ parameters + precision @ parameters**2 / 2)

    parameters = np.zeros(len(seen))
    overall = totals.sums["outcomes"][arms, 0] / weights[arms].sum(axis=1)
    parameters[: len(arms)] = np.log(overall / (1 - overall * is_risk))
    for _ in range(_MOST_STEPS):
        linear = ((maps @ parameters) @ z.T).clip(None, 300)
        means = expit(linear) if is_risk else np.exp(linear)
        curvatures = np.array([z.T * own @ z for own in weights * means * (1 - means * is_risk)])
        slope = sum(maps[arm].T @ ((weights[arm] * means[arm]) @ z) for arm in arms)
        slope = slope - seen + precision * parameters
        step = np.linalg.solve(_gathered(maps, curvatures, arms) + np.diag(precision), slope)
        if (gain := step @ slope) < 1e-14:
            break
        start = loss(parameters)
        while gain > 1e-4 and loss(parameters - step) > start and np.abs(step).max() > 1e-12:
            step /= 2
        parameters = parameters - step
    return parameters, curvatures, bool(gain < 1e-6)


def _dispersions(
    totals: Totals, coefficients: Array, products: Array, outcomes: Array, n_parameters: int
) -> Array:
    """Return by arm the variance of a mean's residuals, or how overdispersed a count is."""
    kind, (squares, by_time, times) = totals.layout.kind, totals.sums["spreads"].T
    people = totals.people[totals.choice.arms].sum()
    lost = people / max(people - n_parameters, 1)
    if kind == "mean":
        fitted = np.einsum("ai,aij,aj->a", coefficients, products, coefficients)
        residuals = squares - 2 * np.sum(coefficients * outcomes, axis=1) + fitted
        return np.asarray(lost * residuals.clip(0) / products[:, 0, 0])
    # Fitted slopes make the people look less varied than they are, which shows in a small trial.
    found = np.full(totals.layout.arms, lost * (1 - len(totals.choice.arms) / people))
    for arm in totals.choice.arms if kind == "rate" else ():
        # The sum of squared residuals, if a person's exposure does not depend on their rate.
        rates, weights = np.exp(totals.columns @ coefficients[arm]), totals.exposures[arm]
        first, second = (np.average(rates**power, weights=weights) for power in (1, 2))
        residuals = squares[arm] - 2 * by_time[arm] * second / first + times[arm] * second
        is_count = squares[arm] > outcomes[arm, 0] * (1 + 1e-9)
        found[arm] *= max(residuals / outcomes[arm, 0], 1) if is_count else 1
    return found
