"""The published pipeline on one set of sites: hunt bases, project, and regress the weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.arrays import Array, Indices
from metahunt.method.covariates import Scaling, learn_scaling
from metahunt.method.hunting import Denoising, Hunt, hunt_bases
from metahunt.method.predictor import Predictor, Sample
from metahunt.method.simplex import project_onto_hull


@dataclass(frozen=True)
class Recipe:
    """What cross-validation can choose."""

    n_bases: int
    denoising: Denoising | None
    covariates: tuple[str, ...]


class Pipeline:
    """Fits recipes of up to `most` bases on `sites`, doing once whatever recipes share."""

    def __init__(self, sample: Sample, sites: Indices, most: int) -> None:
        self._sample, self._sites, self._most = sample, sites, most
        self._hunts: dict[Denoising | None, list[Hunt]] = {}
        self._weights: dict[bytes, Array] = {}
        self._scalings: dict[tuple[str, ...], Scaling] = {}
        self._predictors: dict[tuple[bytes, tuple[str, ...]], Predictor] = {}

    @cached_property
    def points(self) -> Array:
        return self._sample.geometry.points[self._sites]

    def hunts(self, denoising: Denoising | None) -> list[Hunt]:
        if denoising not in self._hunts:
            geometry = self._sample.geometry
            self._hunts[denoising] = hunt_bases(geometry, self._sites, self._most, denoising)
        return self._hunts[denoising]

    def hunt(self, recipe: Recipe) -> Hunt:
        """Return the recipe's bases, or as many as these sites' rank allows."""
        return self.hunts(recipe.denoising)[: recipe.n_bases][-1]

    def weights(self, hunt: Hunt) -> Array:
        key = hunt.mixing.tobytes()
        if key not in self._weights:
            start = self._weights.get(hunt.mixing[:-1].tobytes())
            bases = hunt.mixing[:, self._sites] @ self.points
            self._weights[key] = project_onto_hull(self.points, bases, start)
        return self._weights[key]

    def predictor(self, recipe: Recipe) -> Predictor:
        hunt = self.hunt(recipe)
        key = (hunt.mixing.tobytes(), recipe.covariates)
        if key not in self._predictors:
            covariates = self._sample.covariates[self._sites]
            if recipe.covariates not in self._scalings:
                columns = [c for name in recipe.covariates for c in self._sample.columns[name]]
                scaling = learn_scaling(covariates, np.array(columns, dtype=np.intp))
                self._scalings[recipe.covariates] = scaling
            scaling = self._scalings[recipe.covariates]
            model = self._sample.fit_weights(scaling.apply(covariates), self.weights(hunt))
            self._predictors[key] = Predictor(self._sites, hunt.mixing, scaling, model)
        return self._predictors[key]
