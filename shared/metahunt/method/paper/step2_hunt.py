"""Step 2: pick the extreme functions as bases, by successive projection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from metahunt.method.paper.step1_denoise import Denoising, neighbour_means, neighbours
from metahunt.method.sites.geometry import Cloud, Geometry, rank_floor, squared_norms
from metahunt.support.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Hunt:
    """`mixing` is (K, m): each basis as an average of the sites, in the order found.

    `selected` and `kept` are site indices. N and Δ are as used, or None without denoising.
    """

    mixing: Array
    selected: Indices
    kept: Indices
    min_neighbours: float | None
    radius: float | None


def hunt_bases(
    geometry: Geometry, cloud: Cloud, most: int, denoising: Denoising | None
) -> Iterator[list[Hunt]]:
    """Yield the hunt for each K from 1 to `most`, or as far as the sites' rank allows.

    They come in runs: first what the published hunt finds, then what each fallback adds.
    """
    found = 0
    for attempt in _attempts(geometry, cloud, most, denoising):
        if sizes := range(found + 1, len(attempt.selected) + 1):
            yield [
                replace(attempt, mixing=attempt.mixing[:k], selected=attempt.selected[:k])
                for k in sizes
            ]
            found = sizes[-1]
        if found == most:
            return


def successive_projection(points: Array, most: int, noise_floor: float) -> Indices:
    """Pick the longest point, project it out, and repeat until only noise is left."""
    norms = squared_norms(points)
    directions, exact_below = np.empty((0, points.shape[1])), 1e-4 * norms.max()
    chosen: list[int] = []
    while len(chosen) < most:
        # Subtracting squares is cheap but loses digits, so small residuals are formed in full.
        if norms.max() < exact_below:
            points = points - points @ directions.T @ directions
            norms = squared_norms(points)
            exact_below = 1e-4 * norms.max()
        # Sites with the same neighbours tie up to rounding; the first of them wins.
        longest = int(np.argmax(norms >= norms.max() * (1 - 1e-10)))
        if norms[longest] <= noise_floor**2:
            break
        chosen.append(longest)
        residual = points[longest] - directions @ points[longest] @ directions
        directions = np.vstack([directions, residual / np.linalg.norm(residual)])
        norms = norms - (points @ directions[-1]) ** 2
    return np.array(chosen, dtype=np.intp)


def _attempts(
    geometry: Geometry, cloud: Cloud, most: int, denoising: Denoising | None
) -> Iterator[Hunt]:
    """Yield the published hunt, then each fallback that may find more bases."""
    points, sites = cloud.points, cloud.sites
    size = float(np.sqrt(squared_norms(points).max()))
    noise_floor = rank_floor(cloud)

    def picks(pool: Array) -> Iterator[Indices]:
        yield successive_projection(pool, most, noise_floor)
        # A zero function, or one in the span of the others, shows only beside a constant.
        lifted = np.column_stack([pool, np.full(len(pool), size or 1.0)])
        yield successive_projection(lifted, most, noise_floor)

    def averages(members: Mask) -> Array:
        mixing = np.zeros((len(members), len(geometry.points)))
        mixing[:, sites] = members / members.sum(axis=1, keepdims=True)
        return mixing

    if denoising:
        near, radius = neighbours(geometry, sites, denoising)
        needed = denoising.min_neighbours or denoising.share_of_log_sites * np.log(len(sites))
        if len(kept := np.flatnonzero(near.sum(axis=1) >= needed)):
            for places in picks(neighbour_means(cloud, near, kept)):
                chosen = kept[places]
                mixing = averages(near[chosen])
                yield Hunt(mixing, sites[chosen], sites[kept], float(needed), radius)
    for chosen in picks(points):
        yield Hunt(averages(sites[chosen, None] == sites), sites[chosen], sites, None, None)
