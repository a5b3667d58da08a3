"""d-fSPA: denoise the sites' functions, then pick the extreme ones by successive projection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.method.geometry import Cloud, Geometry, rank_floor, row_blocks, squared_norms


@dataclass(frozen=True)
class Denoising:
    """The paper's N and Δ: as given, or else as shares of ln m and of the largest distance."""

    min_neighbours: float | None = None
    radius: float | None = None
    share_of_log_sites: float = 0.5
    share_of_distance: float = 0.1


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
        near, radius = _neighbours(geometry, sites, denoising)
        needed = denoising.min_neighbours or denoising.share_of_log_sites * np.log(len(sites))
        if len(kept := np.flatnonzero(near.sum(axis=1) >= needed)):
            for places in picks(_neighbour_means(cloud, near, kept)):
                chosen = kept[places]
                yield Hunt(
                    averages(near[chosen]), sites[chosen], sites[kept], float(needed), radius
                )
    for chosen in picks(points):
        yield Hunt(averages(sites[chosen, None] == sites), sites[chosen], sites, None, None)


def _neighbour_means(cloud: Cloud, near: Mask, kept: Indices) -> Array:
    """Neighbours are close along any line, so a block sorted along one needs few of the points."""
    points = cloud.points
    means = np.empty((len(kept), points.shape[1]))
    line = points[cloud.squared_offsets.argmax()] - cloud.centre
    order = np.argsort((points @ line)[kept])
    for block in row_blocks(len(kept)):
        members = near[kept[order[block]]]
        needed = np.flatnonzero(members.any(axis=0))
        shares = members.take(needed, 1) / members.sum(axis=1, keepdims=True)
        means[order[block]] = shares @ points[needed]
    return means


def _neighbours(geometry: Geometry, sites: Indices, denoising: Denoising) -> tuple[Mask, float]:
    """Return who lies within the radius of whom, and that radius in the functions' units."""
    blocks = [sites[rows] for rows in row_blocks(len(sites))]
    distances, radius = geometry.squared_distances, denoising.radius
    if radius is None:
        farthest = max(distances[block].max(axis=0)[sites].max() for block in blocks)
        radius = denoising.share_of_distance * float(np.sqrt(float(farthest))) * geometry.unit
    # A site exactly on the radius is inside, however it rounds. No distance comes near the cap.
    reach = min(radius / geometry.unit, 1e15) ** 2 * (1 + 1e-6)
    return np.concatenate([(distances[block] <= reach).take(sites, 1) for block in blocks]), radius
