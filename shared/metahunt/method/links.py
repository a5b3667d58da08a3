"""The scales on which risks and rates are additive, and regression on them."""

from typing import Literal

import numpy as np
from scipy.special import expit, logit

from metahunt.support.arrays import Array

Link = Literal["identity", "logit", "log"]
_FARTHEST = 30  # a risk then stays strictly inside 0 and 1
_MOST_STEPS = 60


def mean_at(link: Link, linear: Array) -> Array:
    if link == "identity":
        return linear
    if link == "logit":
        return np.asarray(expit(linear.clip(-_FARTHEST, _FARTHEST)))
    return np.asarray(np.exp(linear.clip(-10 * _FARTHEST, 10 * _FARTHEST)))


def linear_at(link: Link, mean: Array) -> Array:
    return mean if link == "identity" else np.asarray((logit if link == "logit" else np.log)(mean))


def slope_at(link: Link, mean: Array) -> Array:
    """Return the mean's slope in the linear predictor, which is also its variance function."""
    if link == "identity":
        return np.ones_like(mean)
    return mean * (1 - mean) if link == "logit" else mean


def regress(
    link: Link, columns: Array, offset: Array, outcome: Array, weights: Array, penalty: Array
) -> tuple[Array, Array, float]:
    """Return the penalised quasi-likelihood's best coefficients, its curvature there, and its loss.

    Outcomes may lie outside the link's range, as unbiased values and pseudo-observations do.
    """

    def loss(coefficients: Array) -> float:
        linear = offset + columns @ coefficients
        if link == "identity":
            own = (linear - outcome) ** 2 / 2
        else:
            cumulant = np.logaddexp(0, linear) if link == "logit" else mean_at(link, linear)
            own = cumulant - outcome * linear
        return float(weights @ own + coefficients @ penalty @ coefficients / 2)

    found = np.zeros(columns.shape[1])
    least = loss(found)
    for _ in range(_MOST_STEPS):
        mean = mean_at(link, offset + columns @ found)
        curvature = (columns.T * (weights * slope_at(link, mean))) @ columns + penalty
        pull = (weights * (outcome - mean)) @ columns - penalty @ found
        step = np.linalg.solve(curvature, pull)
        if not step @ pull > 1e-13 * abs(least):
            break
        while (lower := loss(found + step)) > least:
            step /= 2
        found, least = found + step, lower
    return found, curvature, least
