"""d-fSPA: denoise the sites' functions, then pick the extreme ones by successive projection."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metahunt.arrays import Array, Indices, Mask
from metahunt.method.geometry import Geometry, row_blocks, squared_norms

# A residual below these shares of the functions' spread and size is rounding, not a direction.
_SHARE_OF_SPREAD = 1e-5
_SHARE_OF_SIZE = 1e-12


@dataclass(frozen=True)
class Hunt:
    """Bases in the order found, so the first K of them are the answer for K.

    `mixing` is (K, m): each basis as an average of the sites. `kept` and `selected` are site
    indices, and `radius` is the paper's Δ in the functions' units, or None without denoising.
    """

    mixing: Array
    selected: Indices
    kept: Indices
    radius: float | None


def hunt_bases(geometry: Geometry, sites: Indices, most: int, denoise: bool) -> list[Hunt]:
    """Return the hunt among `sites` for each K from 1 to `most`, or as far as their rank allows."""
    hunts: list[Hunt] = []
    for attempt in _attempts(geometry, sites, most, denoise):
        for size in range(len(hunts) + 1, len(attempt.selected) + 1):
            hunts.append(
                Hunt(attempt.mixing[:size], attempt.selected[:size], attempt.kept, attempt.radius)
            )
        if len(hunts) == most:
            break
    return hunts


def successive_projection(points: Array, most: int, noise_floor: float) -> Indices:
    """Pick the longest point, project it out, and repeat until only noise is left."""
    residuals = points.copy()
    chosen: list[int] = []
    while len(chosen) < most:
        norms = squared_norms(residuals)
        # Sites with the same neighbours tie up to rounding; the first of them wins.
        longest = int(np.argmax(norms >= norms.max() * (1 - 1e-10)))
        if norms[longest] <= noise_floor**2:
            break
        chosen.append(longest)
        direction = residuals[longest] / np.sqrt(norms[longest])
        residuals -= np.outer(residuals @ direction, direction)
    return np.array(chosen, dtype=np.intp)


def _attempts(geometry: Geometry, sites: Indices, most: int, denoise: bool) -> Iterator[Hunt]:
    """Yield the published hunt, then each fallback that may find more bases."""
    points = geometry.points[sites]
    size = float(np.sqrt(squared_norms(points).max()))
    spread = float(np.sqrt(squared_norms(points - points.mean(axis=0)).max()))
    noise_floor = max(_SHARE_OF_SPREAD * spread, _SHARE_OF_SIZE * size)

    def hunts(
        pool: Array, kept: Indices, near: Mask | None, radius: float | None
    ) -> Iterator[Hunt]:
        # A zero function, or one in the span of the others, shows only beside a constant.
        for constant in (0.0, size or 1.0):
            lifted = np.column_stack([pool, np.full(len(pool), constant)])
            chosen = kept[successive_projection(lifted, most, noise_floor)]
            members = chosen[:, None] == np.arange(len(sites)) if near is None else near[chosen]
            mixing = np.zeros((len(chosen), len(geometry.points)))
            mixing[:, sites] = members / members.sum(axis=1, keepdims=True)
            yield Hunt(mixing, sites[chosen], sites[kept], radius)

    if denoise:
        near, radius = _neighbours(geometry, sites)
        counts = near.sum(axis=1)
        kept = np.flatnonzero(counts >= 0.5 * np.log(len(sites)))
        if len(kept):
            sums = [near[kept[rows]] @ points for rows in row_blocks(len(kept), len(sites))]
            denoised = np.concatenate(sums) / counts[kept, None]
            yield from hunts(denoised, kept, near, radius * geometry.unit)
    yield from hunts(points, np.arange(len(sites)), None, None)


def _neighbours(geometry: Geometry, sites: Indices) -> tuple[Mask, float]:
    """Return who lies within a tenth of the largest distance of whom, and that radius."""

    def blocks() -> Iterator[Array]:
        for rows in row_blocks(len(sites), len(sites)):
            yield geometry.squared_distances[np.ix_(sites[rows], sites)].astype(np.float64)

    radius = float(np.sqrt(max(block.max() for block in blocks()))) / 10
    reach = radius**2 * (1 + 1e-6)  # a site exactly on the radius is inside, however it rounds
    return np.concatenate([block <= reach for block in blocks()]), radius
