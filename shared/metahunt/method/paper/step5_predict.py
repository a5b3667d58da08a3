"""Step 5: join steps 1 to 4 on one set of sites, into a rule that predicts any target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.method.paper.step1_denoise import Denoising
from metahunt.method.paper.step2_hunt import Hunt, hunt_bases
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.sites.covariates import Scaling, learn_scaling
from metahunt.method.sites.geometry import Cloud, gather, squared_norms
from metahunt.method.sites.sample import Predictor, Sample
from metahunt.support.arrays import Array, Indices


@dataclass(frozen=True)
class Recipe:
    """What cross-validation can choose."""

    n_bases: int
    denoising: Denoising | None
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class Projection:
    """The sites beside a hunt's bases. A fit uses few of these, so each is solved on demand.

    The sites lie `within` a span that holds the `vertices`, but for squared distances `beyond` it.
    `scatter` is their mean distance from their own mean, and `fewer` are those for each smaller K.
    """

    hunt: Hunt
    vertices: Array
    within: Array
    beyond: Array
    unit: float
    scatter: float
    fewer: list["Projection"]

    @cached_property
    def weights(self) -> Array:
        start = [fewer.weights for fewer in self.fewer][-1] if self.fewer else None
        return project_onto_hull(self.within, self.vertices, start)

    @cached_property
    def error(self) -> float:
        """The sites' mean distance from the bases' hull."""
        squares = self.beyond + squared_norms(self.within - self.weights @ self.vertices)
        return float(np.sqrt(squares).mean()) * self.unit


class Pipeline:
    """Fits recipes of up to `most` bases on `sites`, doing once whatever recipes share."""

    def __init__(self, sample: Sample, sites: Indices, most: int) -> None:
        self._sample, self._sites, self._most = sample, sites, most
        self._projections: dict[Denoising | None, list[Projection]] = {}
        self._scalings: dict[tuple[str, ...], tuple[Scaling, Array]] = {}
        self._predictors: dict[tuple[bytes, tuple[str, ...]], Predictor] = {}

    def projections(self, denoising: Denoising | None) -> list[Projection]:
        """Return one for each K from 1 up."""
        if denoising not in self._projections:
            geometry = self._sample.geometry
            cloud = gather(geometry, self._sites)
            runs = hunt_bases(geometry, cloud, self._most, denoising)
            found = [own for run in runs for own in _project(cloud, run, geometry.unit)]
            self._projections[denoising] = found
        return self._projections[denoising]

    def projection(self, recipe: Recipe) -> Projection:
        """Return the recipe's bases, or as many as these sites' rank allows."""
        return self.projections(recipe.denoising)[: recipe.n_bases][-1]

    def predictor(self, recipe: Recipe) -> Predictor:
        projection = self.projection(recipe)
        mixing = projection.hunt.mixing
        if (key := (mixing.tobytes(), recipe.covariates)) not in self._predictors:
            scaling, covariates = self._scaled(recipe.covariates)
            model = self._sample.fit_weights(covariates, projection.weights)
            self._predictors[key] = Predictor(self._sites, mixing, scaling, model)
        return self._predictors[key]

    def _scaled(self, names: tuple[str, ...]) -> tuple[Scaling, Array]:
        if names not in self._scalings:
            covariates = self._sample.covariates[self._sites]
            scaling = learn_scaling(covariates, self._sample.columns_of(names))
            self._scalings[names] = scaling, scaling.apply(covariates)
        return self._scalings[names]


def _project(cloud: Cloud, run: list[Hunt], unit: float) -> list[Projection]:
    """Each hunt of a run extends the one before, so all work within the last one's span."""
    bases = run[-1].mixing[:, cloud.sites] @ cloud.points - cloud.centre
    axes, coordinates = np.linalg.qr(bases.T)
    within = cloud.points @ axes - cloud.centre @ axes
    beyond = np.maximum(cloud.squared_offsets - squared_norms(within), 0)
    scatter = float(np.sqrt(cloud.squared_offsets).mean()) * unit
    found: list[Projection] = []
    for hunt in run:
        vertices = coordinates.T[: len(hunt.selected)]
        found.append(Projection(hunt, vertices, within, beyond, unit, scatter, found.copy()))
    return found
