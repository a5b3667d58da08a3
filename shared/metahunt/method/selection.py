"""Cross-validation of the whole pipeline over the number of bases."""

from dataclasses import dataclass

import numpy as np

from metahunt.arrays import Array, Indices
from metahunt.method.geometry import Geometry, squared_norms
from metahunt.method.hunting import hunt_bases
from metahunt.method.predictor import Predictor, fit_predictor

MOST_BASES = 10


@dataclass(frozen=True)
class HeldOut:
    """A predictor, and the sites that it never saw."""

    predictor: Predictor
    sites: Indices


def candidate_sizes(folds: Indices, rank: int) -> list[int]:
    """Return K from 2 up, as far as the rank and the smallest training set allow."""
    most = min(rank, len(folds) - int(np.bincount(folds).max()))
    return list(range(2, most + 1)) or [min(rank, 2)]


def cross_fit(
    geometry: Geometry,
    covariates: Array,
    sites: Indices,
    folds: Indices,
    sizes: list[int],
    denoise: bool,
) -> dict[int, list[HeldOut]]:
    """Return, for each number of bases in `sizes`, one fit without each fold of `sites`."""
    fits: dict[int, list[HeldOut]] = {size: [] for size in sizes}
    for fold in np.unique(folds):
        training = sites[folds != fold]
        hunts = hunt_bases(geometry, training, max(sizes), denoise)
        for size in sizes:
            hunt = hunts[min(size, len(hunts)) - 1]
            predictor = fit_predictor(geometry, covariates, training, hunt)
            fits[size].append(HeldOut(predictor, sites[folds == fold]))
    return fits


def prediction_error(geometry: Geometry, covariates: Array, fits: list[HeldOut]) -> float:
    """Return the mean norm of a fold's residuals, averaged over the folds."""
    errors = []
    for fit in fits:
        predicted = fit.predictor.predict(covariates[fit.sites], geometry.points)
        errors.append(np.sqrt(squared_norms(geometry.points[fit.sites] - predicted)).mean())
    return float(np.mean(errors)) * geometry.unit
