"""Improving the others' prediction for a site with that site's own release."""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from metahunt.method import links
from metahunt.method.links import Link
from metahunt.method.sites.checks import Sites
from metahunt.protocol.documents.target_model import Block
from metahunt.support.arrays import Array
from metahunt.target.stratum import Stratum
from metahunt.target.updating import best_posterior

_MOST_STEPS, _SETTLED = 30, 1e-3
_LONGEST_STEP = 1.0  # in the linear predictor, as a root mean square


def with_own_release(
    block: Block, link: Link, arms: list[Stratum], sites: Sites, site: int
) -> Block:
    """Take the release as a noisy measurement of the site's departure from the prediction.

    A risk near 0 or 1 hardly moves with its coefficients, so one linear step from there would
    overshoot by far. Gauss and Newton's method takes the slopes again where each step ends.
    """
    probes = [_probes(arm, sites, site) for arm in arms]
    if (whitening := _whitening(arms, probes, sites, site)) is None:
        return block
    start = np.array(block.coefficients)
    linearised = partial(_linearised, link, sites.functions[site])
    moves, ones = np.zeros_like(start), np.ones(len(whitening))
    for count in range(_MOST_STEPS):
        designs, departures = zip(*map(linearised, arms, probes, moves), strict=True)
        design, seen = whitening @ block_diag(*designs), whitening @ np.concatenate(departures)
        found = best_posterior(block, "identity", design, 0 * ones, seen, ones)
        step = np.array(found.coefficients) - start - moves
        length = np.sqrt(np.square(step @ arms[0].columns.T) @ arms[0].weights).max()
        if link == "identity" or length < _SETTLED:
            break
        moves += step * min(_LONGEST_STEP / (1 + count / 5) / length, 1)
    return found


def _whitening(arms: list[Stratum], probes: list[Array], sites: Sites, site: int) -> Array | None:
    """Return what makes the probes' errors independent and of size one, if they are known."""
    assert sites.errors is not None
    curves, floors = [], []
    for arm, own in zip(arms, probes, strict=True):
        curves.append(np.nan_to_num(sites.errors[site][:, arm.places]) @ own.T)
        floor = arm.variances_of_means(sites)[site] / (arm.weights @ arm.slopes)
        floors.append(np.full(len(own), floor))
    noise, least = np.hstack(curves), np.concatenate(floors)
    if not (len(least) and least.all()):
        return None
    # A few dozen curves give a noisy covariance, and a site without events has none at all.
    covariance = noise.T @ noise
    variances = np.diag(covariance)
    covariance = covariance / 2 + np.diag(np.maximum(variances, least) - variances / 2)
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _linearised(
    link: Link, release: Array, arm: Stratum, probes: Array, move: Array
) -> tuple[Array, Array]:
    """Return how the probes follow a move of the coefficients near `move`, and what they saw."""
    before, now = (links.mean_at(link, arm.columns @ (arm.coefficients + own)) for own in (0, move))
    slopes = links.slope_at(link, now)
    design = probes * np.maximum(slopes, 0.05 * arm.weights @ slopes) @ arm.columns
    unexplained = release[arm.places] - arm.predicted - (now - before)
    return design, probes @ unexplained + design @ move


def _probes(arm: Stratum, sites: Sites, site: int) -> Array:
    """Return (directions, points): averages of the site's values that are about equally precise."""
    weights = arm.weights * sites.has_value[site, arm.places] * arm.support
    columns = arm.columns if arm.varies(sites)[site] else arm.columns[:, :1]
    values, axes = np.linalg.eigh((columns.T * (weights * arm.slopes)) @ columns)
    known = values > 1e-4 * max(values.max(), 1e-300)
    return np.asarray((axes[:, known] / np.sqrt(values[known])).T @ (columns.T * weights))
