"""Training sites in the terms that every member of the blend works in."""

from dataclasses import dataclass

import numpy as np

from metahunt.method.blend.isolation import belonging
from metahunt.method.sites.covariates import Scaling, learn_scaling
from metahunt.method.sites.geometry import gather, rank_floor
from metahunt.method.sites.sample import Sample
from metahunt.support.arrays import Array, Indices

_MOST_COMPONENTS = 20


@dataclass(frozen=True)
class Components:
    """A site's function is about `centre` + its `scores` @ `axes`, each a sum over the `sites`.

    `precision` averages one. `unit` is the root mean square distance of the functions from their
    centre, in which the scores count.
    """

    sites: Indices
    precision: Array
    scaling: Scaling
    covariates: Array
    scores: Array
    centre: Array
    axes: Array
    unit: float


def site_weights(sample: Sample, sites: Indices) -> Array:
    weights = sample.precision[sites] * belonging(sample.geometry, sites)
    return np.asarray(weights / weights.mean())


def principal_components(sample: Sample, sites: Indices, columns: Indices) -> Components:
    precision = site_weights(sample, sites)
    centre, root = precision / len(sites), np.sqrt(precision)[:, None]
    cloud = gather(sample.geometry, sites)
    weighted = (cloud.points - centre @ cloud.points) * root
    is_wide = weighted.shape[1] >= len(sites)
    values, vectors = np.linalg.eigh(weighted @ weighted.T if is_wide else weighted.T @ weighted)
    real = np.flatnonzero(values > len(sites) * rank_floor(cloud) ** 2)[::-1][:_MOST_COMPONENTS]
    lengths = np.sqrt(values[real])
    left = vectors[:, real] if is_wide else weighted @ vectors[:, real] / lengths

    unit = float(np.linalg.norm(weighted) / np.sqrt(len(sites))) or 1.0
    axes = (left * root).T * (unit / lengths[:, None])
    scaling = learn_scaling(sample.covariates[sites], columns)
    return Components(
        sites=sites,
        precision=precision,
        scaling=scaling,
        covariates=scaling.apply(sample.covariates[sites]),
        scores=left / root * lengths / unit,
        centre=centre,
        axes=axes - np.outer(axes.sum(axis=1), centre),
        unit=unit * sample.geometry.unit,
    )
