"""A fitted model, as plain data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metahunt.arrays import Array
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step2_hunt import Hunt
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.covariates import extrapolation_warnings
from metahunt.method.sites.sample import HeldOut, Predictor


@dataclass(frozen=True)
class Rule:
    """A predictor on the grid, with what intervals ask of it again and again."""

    sites: Sites
    predictor: Predictor

    @cached_property
    def bases(self) -> Array:
        return self.predictor.mixing @ self.sites.functions

    @cached_property
    def profile(self) -> Array:
        """The typical residual at each grid point among the training sites; never zero."""
        own = self.predictor.training
        residuals = self.sites.functions[own] - self.predict(self.sites.covariates[own])
        typical = np.abs(residuals).mean(axis=0)
        return np.asarray(np.maximum(typical, 0.05 * typical.mean() or 1.0))

    def contributions(self, targets: Array) -> Array:
        """Return (targets, m): each prediction, before clipping, as a sum of the sites."""
        return self.predictor.weights(targets) @ self.predictor.mixing

    def predict(self, targets: Array) -> Array:
        """Return (targets, G) values for encoded covariates."""
        return self.sites.clip(self.predictor.weights(targets) @ self.bases)


@dataclass(frozen=True)
class Model:
    """`held_out` holds what calibrates intervals: a fit a fold, or the one fit of a split.

    `basis_mixing` gives the reported bases as sums of the sites. The published method also has
    the `hunt` that found them, and a blend has its members' `shares`.
    """

    options: MethodOptions
    sites: Sites
    hunt: Hunt | None
    basis_mixing: Array
    weights: Array
    shares: dict[str, float]
    covariates_used: list[str]
    predictor: Predictor
    held_out: list[HeldOut]
    cv_error: dict[int, float]
    reconstruction_error: dict[int, float]
    warnings: list[str]

    @cached_property
    def rule(self) -> Rule:
        return Rule(self.sites, self.predictor)

    def extrapolation_warnings(self, targets: Array) -> list[list[str]]:
        return extrapolation_warnings(self.sites.encoding, *self._extremes, targets)

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        trained_on = self.sites.covariates[self.predictor.training]
        return trained_on.min(axis=0), trained_on.max(axis=0)

    @cached_property
    def fold_rules(self) -> list[Rule]:
        return [Rule(self.sites, fit.predictor) for fit in self.held_out]

    @cached_property
    def calibration(self) -> tuple[Array, Array]:
        """The held-out sites' functions, fold after fold, and the predictions made without them."""
        pairs = zip(self.fold_rules, self.held_out, strict=True)
        predicted = [rule.predict(self.sites.covariates[fit.sites]) for rule, fit in pairs]
        order = np.concatenate([fit.sites for fit in self.held_out])
        return self.sites.functions[order], np.concatenate(predicted)
