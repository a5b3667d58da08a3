"""A fitted model as plain data, and the function that makes one."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from metahunt.arrays import (
    Array,
    Indices,
    distribution,
    finite_array,
    finite_vector,
    refuse_entries,
)
from metahunt.errors import InputError
from metahunt.method import diagnostics
from metahunt.method.calibration import held_out_fits, with_spread
from metahunt.method.covariates import (
    Encoding,
    extrapolation_warnings,
    informative_columns,
    learn_encoding,
)
from metahunt.method.folds import calibration_sites, fold_numbers
from metahunt.method.geometry import embed
from metahunt.method.hunting import Hunt
from metahunt.method.predictor import HeldOut, Predictor, Sample
from metahunt.method.simplex import project_onto_hull
from metahunt.method.training import train
from metahunt.method.weights.choice import weight_fitter
from metahunt.options import MethodOptions

# Raise this with any change that makes the same input and options give another result.
ALGORITHM_VERSION = 1


@dataclass(frozen=True)
class Sites:
    """The checked input: encoded covariates (m, columns) and functions (m, G)."""

    encoding: Encoding
    covariates: Array
    functions: Array
    grid_weights: Array
    bounds: tuple[float, float] | None
    sizes: Array | None

    def without(self, site: int) -> "Sites":
        rest = np.arange(len(self.functions)) != site
        sizes = None if self.sizes is None else self.sizes[rest]
        return replace(
            self, covariates=self.covariates[rest], functions=self.functions[rest], sizes=sizes
        )

    def clip(self, values: Array) -> Array:
        """Keep finite values within the bounds. An unbounded end stays visibly unbounded."""
        if self.bounds is None:
            return values
        return np.where(np.isfinite(values), np.clip(values, *self.bounds), values)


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
        trained_on = self.sites.covariates[self.predictor.training]
        return extrapolation_warnings(self.sites.encoding, trained_on, targets)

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


def check_sites(
    W: Any, F: Any, grid_weights: Any = None, bounds: Any = None, sample_sizes: Any = None
) -> Sites:
    functions = finite_array(F, "F", 2)
    n_sites, n_points = functions.shape
    _check_row_labels(W, F)
    encoding = learn_encoding(W)
    covariates = encoding.encode(W, "W")
    if len(covariates) != n_sites:
        raise InputError(f"W has {len(covariates)} rows and F has {n_sites}. Give each one a site.")
    if n_sites < 2:
        raise InputError("W and F hold one site. A fit needs at least 2.", code="too_few_sites")
    grid_weights = np.ones(n_points) if grid_weights is None else grid_weights
    weights = distribution(grid_weights, "grid_weights", n_points)
    sizes = None
    if sample_sizes is not None:
        sizes = finite_vector(sample_sizes, "sample_sizes", n_sites, "site")
        refuse_entries(sizes <= 0, "sample_sizes", "is not positive. Give the number of people")
    return Sites(encoding, covariates, functions, weights, _checked_bounds(bounds), sizes)


def _check_row_labels(W: Any, F: Any) -> None:
    if isinstance(W, pd.DataFrame | pd.Series) and isinstance(F, pd.DataFrame):
        same_sites = len(W) == len(F) and set(W.index) == set(F.index)
        if same_sites and not W.index.equals(F.index):
            raise InputError(
                "W and F label the same sites in different orders. Pass F.loc[W.index], or "
                "F.to_numpy() if the rows are paired as they stand."
            )


def _checked_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    with suppress(TypeError, ValueError):
        low, high = map(float, bounds)
        if low < high:
            return low, high
    raise InputError(f"bounds is {bounds!r}. Give (low, high), with low below high.")


def fit_model(
    sites: Sites,
    options: MethodOptions,
    *,
    calibration: Any = None,
    folds: Any = None,
    regressor: Any = None,
) -> Model:
    """Fit the method that the options name. `regressor` is a user's own weight model."""
    n_sites, seed = len(sites.functions), options.random_state
    set_aside = np.empty(0, dtype=np.intp)
    if options.conformal == "split":
        set_aside = calibration_sites(calibration, n_sites, seed)
    training = np.setdiff1d(np.arange(n_sites), set_aside)
    folds = fold_numbers(folds, n_sites, training, options.n_folds, seed)

    columns, warnings = informative_columns(sites.encoding, sites.covariates[training])
    geometry = embed(sites.functions, sites.grid_weights)
    is_published = options.method == "paper" or bool(options.weight_model) or regressor is not None
    precision = np.ones(n_sites) if is_published else _precision(sites, training)
    fitter = weight_fitter(options, regressor)
    sample = Sample(geometry, sites.covariates, columns, options, fitter, precision, is_published)
    trained, selection = train(sample, training, folds)
    predictor = with_spread(sample, trained.predictor)

    held_out, cv_error = [], trained.cv_error
    if options.conformal == "split":
        held_out = [HeldOut(predictor, set_aside)]
    elif options.conformal != "none":
        fits = held_out_fits(sample, folds, trained)
        held_out = [HeldOut(with_spread(sample, fit.predictor), fit.sites) for fit in fits]
        cv_error = cv_error or {len(trained.bases): sample.prediction_error(fits)}

    curve = diagnostics.reconstruction_curve(selection)
    if (sites.clip(means := sites.functions.mean(axis=0)) != means).mean() > 0.5:
        warnings.append(
            f"The sites' functions lie mostly outside the bounds {sites.bounds}, to which "
            "predictions are clipped. Check the bounds and the units."
        )
    if calibration is not None and options.conformal != "split":
        warnings.append('calibration was ignored: it serves conformal="split" only.')
    warnings += diagnostics.departure_warnings(sample, trained, selection)
    warnings += diagnostics.low_rank_warnings(selection, curve)
    return Model(
        options=options,
        sites=sites,
        hunt=selection.pipeline.projection(selection.recipe).hunt if is_published else None,
        basis_mixing=trained.bases,
        weights=project_onto_hull(geometry.points, trained.bases @ geometry.points),
        shares=trained.shares,
        covariates_used=list(selection.recipe.covariates),
        predictor=predictor,
        held_out=held_out,
        cv_error=cv_error,
        reconstruction_error=curve,
        warnings=warnings,
    )


def _precision(sites: Sites, training: Indices) -> Array:
    """Take half of a typical site's variance for sampling error, and half for its own truth."""
    if (sizes := sites.sizes) is None:
        return np.ones(len(sites.functions))
    return np.asarray(1 / (0.5 + 0.5 * np.median(sizes[training]) / sizes))
