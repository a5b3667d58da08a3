"""A rule that predicts any target, and the sample of sites on which rules are trained."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from metahunt.method.options import MethodOptions
from metahunt.method.sites.covariates import Scaling
from metahunt.method.sites.geometry import Geometry, squared_norms
from metahunt.support.arrays import Array, Indices


class Regression(Protocol):
    def predict(self, covariates: Array) -> Array: ...


FitWeights = Callable[[Array, Array], Regression]


@dataclass(frozen=True)
class Predictor:
    """`mixing` is (K, m): what the weights weigh, each as a sum of the `training` sites.

    With gaps and errors those sums also depend on which sites train, so they are kept as `bases`.
    """

    training: Indices
    mixing: Array
    scaling: Scaling
    weight_model: Regression
    spread: Regression | None = None
    bases: Array | None = None

    def weights(self, covariates: Array) -> Array:
        """Return (targets, K) for encoded covariates."""
        return self.weight_model.predict(self.scaling.apply(covariates))


@dataclass(frozen=True)
class HeldOut:
    """A predictor, and sites that it was not trained on."""

    predictor: Predictor
    sites: Indices


@dataclass(frozen=True)
class Trained:
    """`bases` is (K, m), like a predictor's mixing. `shares` is empty unless it is a blend."""

    predictor: Predictor
    bases: Array
    folds: list[HeldOut]
    cv_error: dict[int, float]
    shares: dict[str, float]


@dataclass(frozen=True)
class Sample:
    """All that training needs. `columns` gives each usable covariate's encoded columns."""

    geometry: Geometry
    covariates: Array
    columns: dict[str, Indices]
    options: MethodOptions
    fit_weights: FitWeights
    precision: Array
    is_published: bool

    def columns_of(self, names: tuple[str, ...]) -> Indices:
        return np.array([column for name in names for column in self.columns[name]], dtype=np.intp)

    def residual_norms(self, predictor: Predictor, sites: Indices) -> Array:
        points = self.geometry.points
        predicted = predictor.weights(self.covariates[sites]) @ (predictor.mixing @ points)
        return np.sqrt(squared_norms(points[sites] - predicted)) * self.geometry.unit

    def prediction_error(self, fits: list[HeldOut]) -> float:
        """Return the mean norm of a fold's residuals, averaged over the folds."""
        by_fold = [self.residual_norms(fit.predictor, fit.sites).mean() for fit in fits]
        return float(np.mean(by_fold))
