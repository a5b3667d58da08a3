"""Step 1: replace each site by the mean of its neighbours, and drop those with too few."""

from dataclasses import dataclass

import numpy as np

from metahunt.method.sites.geometry import Cloud, Geometry, row_blocks
from metahunt.support.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Denoising:
    """The paper's N and Δ: as given, or else as shares of ln m and of the largest distance."""

    min_neighbours: float | None = None
    radius: float | None = None
    share_of_log_sites: float = 0.5
    share_of_distance: float = 0.1


def neighbours(geometry: Geometry, sites: Indices, denoising: Denoising) -> tuple[Mask, float]:
    """Return who lies within the radius of whom, and that radius in the functions' units."""
    blocks = [sites[rows] for rows in row_blocks(len(sites))]
    distances, radius = geometry.squared_distances, denoising.radius
    if radius is None:
        farthest = max(distances[block].max(axis=0)[sites].max() for block in blocks)
        radius = denoising.share_of_distance * float(np.sqrt(float(farthest))) * geometry.unit
    # A site exactly on the radius is inside, however it rounds. No distance comes near the cap.
    reach = min(radius / geometry.unit, 1e15) ** 2 * (1 + 1e-6)
    return np.concatenate([(distances[block] <= reach).take(sites, 1) for block in blocks]), radius


def neighbour_means(cloud: Cloud, near: Mask, kept: Indices) -> Array:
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
