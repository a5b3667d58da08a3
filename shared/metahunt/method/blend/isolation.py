"""Least squares would spend itself on a site unlike all others, so such a site counts less."""

import numpy as np

from metahunt.method.sites.geometry import Geometry, row_blocks
from metahunt.support.arrays import Array, Indices

_FEWEST_SITES = 8  # with fewer, being alone says little
_SITES_FOR_MEDIAN = 2000


def belonging(geometry: Geometry, sites: Indices) -> Array:
    """Return one for each site, or less if it is isolated.

    A site is isolated if its nearest twentieth of the sites reaches beyond twice the median
    distance between sites. Its weight then falls with the fourth power of that excess.
    """
    distances, step = geometry.squared_distances, -(-len(sites) // _SITES_FOR_MEDIAN)
    pairs = distances[np.ix_(sites[::step], sites[::step])]
    apart = pairs[pairs > 1e-10 * pairs.max()]
    if len(sites) < _FEWEST_SITES or not len(apart):
        return np.ones(len(sites))
    rank = -(-len(sites) // 20)
    blocks = (distances[sites[rows]].take(sites, 1) for rows in row_blocks(len(sites)))
    reach = [np.partition(block, rank, axis=1)[:, rank].astype(np.float64) for block in blocks]
    excess = np.maximum(np.concatenate(reach) / (4 * float(np.median(apart))), 1)
    return np.asarray(excess**-2)
