"""Where a site's function is guesswork, the other sites' stands in for it.

A lab of students releases a line that runs on to age 70. Its curves show that direction to be far
noisier than its size implies. Such a direction is a gap by degrees, and is filled like one.
"""

from dataclasses import dataclass

import numpy as np

from metahunt.method.sites.checks import Part, Sites
from metahunt.method.sites.gaps import own_weights
from metahunt.method.sites.variances import typical
from metahunt.support.arrays import Array, Indices

# If a site's people are like everyone's, each direction is as noisy as its mean. A few dozen random
# curves make the noisiest look about three times that.
_BY_CHANCE = 3
_FLAT = 1e-6
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Guesswork:
    """A row a direction. `probes` measure how far a function lies along it, discounted by what its
    site (`owners`) does know there. `shapes` are what that distance adds to its `part`."""

    owners: Indices
    probes: Array
    shapes: Array
    part: Part


def find_guesswork(sites: Sites) -> list[Guesswork]:
    return [_find(sites.within(part), part, sites.algorithm) for part in sites.parts]


def rests_on_rounding(sites: Sites) -> bool:
    """Say if version 1 of the algorithm would set aside directions that the curves do not have.

    Which those are is then up to the processor.
    """
    if sites.algorithm > 1 or sites.errors is None:
        return False
    return any(
        0 < np.linalg.matrix_rank(_wiggles(own, site), rtol=_FLAT) < sites.errors.shape[1] // 4
        for own in map(sites.within, sites.parts)
        for site in np.flatnonzero(~own.lacks_curves)
    )


def without_guesswork(
    functions: Array, members: Indices, shares: Array, found: list[Guesswork]
) -> Array:
    """Where the ascending `members` guess, move their functions to their mean under `shares`."""
    moved = functions.copy()
    for own in found:
        moved[:, own.part] = _moved(functions[:, own.part], members, shares, own)
    return moved


def _find(sites: Sites, part: Part, algorithm: int) -> Guesswork:
    owners, probes, shapes = [], [], []
    if sites.variances.all():
        weights = own_weights(~sites.has_value, sites.grid_weights)
        least, directions = np.full(len(weights), np.nan), {}
        for site in np.flatnonzero(~sites.lacks_curves):
            wiggles, levels = _wiggles(sites, site), sites.filled_curves[site, :, 0]
            gram = wiggles * weights[site] @ wiggles.T
            variances, mixing = directions[site] = np.linalg.eigh(gram)
            # The noisiest wiggles account for the error that comes from other people's features.
            real = (variances > _FLAT * variances[-1]).sum() if algorithm > 1 else len(levels)
            quiet = mixing[:, : len(levels) - min(len(levels) // 4, real)]
            least[site] = np.mean((levels @ quiet) ** 2) * len(levels)
        limits = _limits(sites, least)
        for site, (variances, mixing) in directions.items():
            if (noisy := variances > limits[site]).any():
                curves = mixing[:, noisy].T @ _wiggles(sites, site)
                unknown = 1 - limits[site] / variances[noisy]
                owners += [site] * len(curves)
                probes += list((unknown / variances[noisy])[:, None] * curves * weights[site])
                level = sites.filled_curves[site, :, 0] @ mixing[:, noisy]
                shapes += list(curves + level[:, None])
    shape = len(owners), len(sites.support)
    return Guesswork(
        np.array(owners, np.intp), np.reshape(probes, shape), np.reshape(shapes, shape), part
    )


def _moved(functions: Array, members: Indices, shares: Array, found: Guesswork) -> Array:
    if not (used := np.isin(found.owners, members)).any():
        return functions
    rows = np.searchsorted(members, found.owners[used])
    probes, shapes = found.probes[used], found.shapes[used]
    own, plain = np.einsum("dg,dg->d", probes, functions[rows]), shares @ functions
    distances = own - probes @ plain
    for _ in range(_MOST_ROUNDS):
        distances, earlier = own - probes @ (plain - shares[rows] * distances @ shapes), distances
        if np.abs(distances - earlier).max() < 1e-6:  # they count in standard errors
            break
    moved = functions.copy()
    np.subtract.at(moved, rows, distances[:, None] * shapes)
    return moved


def _wiggles(sites: Sites, site: np.intp) -> Array:
    """Return a site's curves about their own means."""
    assert sites.errors is not None
    return np.asarray((sites.errors[site] - sites.filled_curves[site]) * sites.has_value[site])


def _limits(sites: Sites, least: Array) -> Array:
    """A direction is guesswork only if its noise also exceeds all real differences in shape."""
    of_level, at_a_point = sites.own_variances
    sizes = np.ones(len(of_level)) if sites.sizes is None else sites.sizes
    usual = typical((least * sizes)[:, None])[0] / sizes
    wiggles = sites.functions - (sites.functions @ sites.norm)[:, None]
    # The sites that know the shape best judge this. A flat one, or one without curves, does not.
    noise = at_a_point - of_level
    noise = np.where(noise > _FLAT * at_a_point, noise, sites.variances[1])
    precision = 1 / (noise + usual)
    squares = (wiggles - precision @ wiggles / precision.sum()) ** 2 @ sites.norm
    real = np.average(squares - noise, weights=precision**2)
    return np.asarray(_BY_CHANCE * usual + max(real, 0))
