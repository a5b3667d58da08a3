"""The published pipeline on a set of sites: hunt bases, project onto them, regress the weights."""

from dataclasses import dataclass

from metahunt.arrays import Array, Indices
from metahunt.method.dirichlet import DirichletModel, fit_dirichlet
from metahunt.method.geometry import Geometry
from metahunt.method.hunting import Hunt
from metahunt.method.simplex import project_onto_hull


@dataclass(frozen=True)
class Predictor:
    """`mixing` is (K, m): each basis as a weighted sum of the sites' functions."""

    mixing: Array
    weight_model: DirichletModel

    def predict(self, covariates: Array, functions: Array) -> Array:
        """Return one row a target, in the terms of `functions`: on the grid, or as points."""
        return self.weight_model.predict(covariates) @ (self.mixing @ functions)


def site_weights(geometry: Geometry, sites: Indices, hunt: Hunt) -> Array:
    return project_onto_hull(geometry.points[sites], hunt.mixing @ geometry.points)


def fit_predictor(geometry: Geometry, covariates: Array, sites: Indices, hunt: Hunt) -> Predictor:
    weights = site_weights(geometry, sites, hunt)
    return Predictor(hunt.mixing, fit_dirichlet(covariates[sites], weights))
