"""A fitted model, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from metahunt.method.functionals import Functional, Measure
from metahunt.method.measuring.measures import measure_on
from metahunt.method.measuring.views import View, of_the_grid
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step2_hunt import Hunt
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.covariates import extrapolation_warnings
from metahunt.method.sites.sample import HeldOut, Predictor
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice


@dataclass(frozen=True)
class Rule:
    """A predictor on the grid, with what intervals ask of it again and again."""

    sites: Sites
    predictor: Predictor

    @cached_property
    def bases(self) -> Array:
        kept = self.predictor.bases
        return self.predictor.mixing @ self.sites.functions if kept is None else kept

    @cached_property
    def support(self) -> Mask:
        """The grid points where one of its training sites has a value."""
        return np.asarray(self.sites.has_value[self.predictor.training].any(axis=0))

    @cached_property
    def profile(self) -> Array:
        """The typical residual at each grid point among the training sites; never zero."""
        own = self.predictor.training
        residuals = self.sites.functions[own] - self.values(self.sites.covariates[own])
        known = self.sites.has_value[own]
        typical = np.abs(residuals * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        typical[~self.support] = typical.max()
        return np.asarray(np.maximum(typical, 0.05 * typical.mean() or 1.0))

    def contributions(self, targets: Array) -> Array:
        """Return (targets, m): each prediction, unshrunk and unclipped, as a sum of the sites."""
        return self.predictor.weights(targets) @ self.predictor.mixing

    def values(self, targets: Array) -> Array:
        """Return what functionals and scores are taken of: (targets, G), finite everywhere."""
        return self.sites.before_functional(self.predictor.weights(targets) @ self.bases)

    def predict(self, targets: Array) -> Array:
        """Return (targets, G) values for encoded covariates, and NaN where no site has one."""
        return np.where(self.support, self.sites.clip(self.values(targets)), np.nan)


@dataclass(frozen=True)
class Model:
    """`held_out` holds what calibrates intervals: a fit a fold, or the one fit of a split.

    `basis_mixing` gives the reported bases as sums of the sites. The published method also has
    the `hunt` that found them, and a blend has its members' `shares`.

    For a hazard ratio there are further fits of `hazards`, each of the sites at some `places`.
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
    warnings: list[Notice]
    hazards: "list[Model] | None" = None
    places: list[int] | None = None

    @cached_property
    def rule(self) -> Rule:
        return Rule(self.sites, self.predictor)

    @cached_property
    def bases(self) -> Array:
        return np.where(self.rule.support, self.basis_mixing @ self.sites.functions, np.nan)

    def within(self, part: Indices) -> "Model":
        """Return the fit on one stratum's points."""
        return self._carried(self.sites.within(part), lambda own, bases: bases[:, part])

    def reduced(self, view: View) -> "Model":
        """Return the fit on the few numbers that a view makes of a function.

        Predictions are sums of the sites' functions, so the fit carries over, and its intervals are
        calibrated for those very numbers.
        """

        def change(own: Predictor, bases: Array) -> Array:
            return np.asarray(view.linear(bases) + own.mixing.sum(axis=1)[:, None] * view.offsets)

        return self._carried(view.of(self.sites), change)

    def asked(
        self,
        functional: Functional | View,
        target_weights: Any = None,
        name_points: Callable[[Mask], str] | None = None,
        *,
        of_targets: bool = False,
    ) -> tuple["Model", Measure]:
        """Return the fit in the terms in which a functional is measured, and that measure."""
        model, view = self, functional
        if functional is None and self.sites.stand_ins:
            model, view = self._on_the_grid
        elif isinstance(functional, View):
            model = self.reduced(functional)
        support = (model.rule if of_targets else model.sites).support
        if not isinstance(view, View):
            return self, measure_on(self.sites, view, target_weights, support, name_points)
        found = measure_on(model.sites, None, target_weights, support, name_points)
        return model, replace(found, bent=view.bent, leeway=view.bent.leeway if view.bent else None)

    @cached_property
    def _on_the_grid(self) -> tuple["Model", View]:
        return self.reduced(view := of_the_grid(self.sites)), view

    def _carried(self, sites: Sites, change: Callable[[Predictor, Array], Array]) -> "Model":
        def carried(own: Predictor) -> Predictor:
            return own if own.bases is None else replace(own, bases=change(own, own.bases))

        held_out = [HeldOut(carried(fit.predictor), fit.sites) for fit in self.held_out]
        return replace(self, sites=sites, predictor=carried(self.predictor), held_out=held_out)

    def extrapolation_warnings(self, targets: Array) -> list[list[Notice]]:
        return extrapolation_warnings(self.sites.encoding, *self._extremes, targets)

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        trained_on = self.sites.covariates[self.predictor.training]
        return trained_on.min(axis=0), trained_on.max(axis=0)

    @cached_property
    def fold_rules(self) -> list[Rule]:
        return [Rule(self.sites, fit.predictor) for fit in self.held_out]

    @cached_property
    def held_out_sites(self) -> Indices:
        return np.concatenate([np.empty(0, np.intp), *(fit.sites for fit in self.held_out)])

    @cached_property
    def calibration(self) -> tuple[Array, Array]:
        """The held-out sites' functions, fold after fold, and the predictions made without them."""
        pairs = zip(self.fold_rules, self.held_out, strict=True)
        predicted = [rule.values(self.sites.covariates[fit.sites]) for rule, fit in pairs]
        return self.sites.functions[self.held_out_sites], np.concatenate(predicted)
