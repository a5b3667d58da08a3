"""Functions as points of a Euclidean space, so that the size of the grid is paid for once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from metahunt.support.arrays import Array, Indices

_BLOCK_ROWS = 256
_PIECE = 1024


@dataclass(frozen=True)
class Geometry:
    """`points` is (m, min(m, G)). Their inner products are the functions', over `unit` squared."""

    points: Array
    unit: float
    squared_distances: NDArray[np.float32]


@dataclass(frozen=True)
class Cloud:
    """Some sites' points, with their centre and their squared distances from it."""

    sites: Indices
    points: Array
    centre: Array
    squared_offsets: Array


def gather(geometry: Geometry, sites: Indices) -> Cloud:
    """`sites` must be in ascending order."""
    points = geometry.points if len(sites) == len(geometry.points) else geometry.points[sites]
    centre = points.mean(axis=0)
    offsets = [squared_norms(points[rows] - centre) for rows in row_blocks(len(points))]
    return Cloud(sites, points, centre, np.concatenate(offsets))


def rank_floor(cloud: Cloud) -> float:
    """Return the length below which a residual is rounding, not a direction."""
    size = float(np.linalg.norm(cloud.centre))
    return max(1e-5 * float(np.sqrt(cloud.squared_offsets.max())), 1e-12 * size)


def embed(functions: Array, grid_weights: Array) -> Geometry:
    """Place (m, G) functions under the norm that `grid_weights` define."""
    weighed = grid_weights > 0
    points = np.compress(weighed, functions, axis=1)
    points *= np.sqrt(grid_weights[weighed])
    # Working in units of the largest value makes every later tolerance a relative one.
    unit = float(max(points.max(), -points.min())) or 1.0
    points /= unit
    if points.shape[1] > len(points):
        points = _reduce(points)
    return Geometry(points, unit, _squared_distances(points))


def row_blocks(n_rows: int) -> Iterator[slice]:
    """Cut a table into runs of rows that are small enough to copy."""
    return (slice(start, start + _BLOCK_ROWS) for start in range(0, n_rows, _BLOCK_ROWS))


def squared_norms(points: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", points, points))


def _reduce(points: Array) -> Array:
    """Return (m, m) coordinates of (m, G) points, by QR in pieces that stay in the cache."""
    step = max(_PIECE, 8 * len(points))
    reduced = points[:, :0]
    for start in range(0, points.shape[1], step):
        piece = np.hstack([reduced, points[:, start : start + step]])
        reduced = np.transpose(np.linalg.qr(piece.T, mode="r"))
    return reduced.copy()


def _squared_distances(points: Array) -> NDArray[np.float32]:
    # Centring avoids cancellation. The result only meets a radius, so single precision serves.
    centred = points - points.mean(axis=0)
    norms = squared_norms(centred)
    distances = np.empty((len(points), len(points)), dtype=np.float32)
    for rows in row_blocks(len(points)):
        later = slice(rows.start, None)
        block = (-2 * centred[rows]) @ centred[later].T
        block += norms[rows, None]
        block += norms[later]
        distances[rows, later] = np.maximum(block, 0, out=block)
        distances[later, rows] = distances[rows, later].T
    np.fill_diagonal(distances, 0)
    return distances
