"""A fitted model as plain data, and the function that makes one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metahunt.arrays import Array, Indices, Mask, distribution, finite_array
from metahunt.errors import InputError
from metahunt.method.covariates import Encoding, informative_columns, learn_encoding
from metahunt.method.folds import calibration_sites, fold_numbers
from metahunt.method.geometry import embed
from metahunt.method.hunting import Hunt, hunt_bases
from metahunt.method.predictor import Predictor, fit_predictor, site_weights
from metahunt.method.selection import (
    MOST_BASES,
    HeldOut,
    candidate_sizes,
    cross_fit,
    prediction_error,
)
from metahunt.options import MethodOptions

# Raise this with any change that makes the same input and options give another result.
ALGORITHM_VERSION = 1


@dataclass(frozen=True)
class Model:
    """`covariates` are the sites' encoded columns, of which the weight model sees the `used` ones.

    `held_out` holds what calibrates intervals: a fit a fold, or the one fit of a split.
    """

    options: MethodOptions
    encoding: Encoding
    covariates: Array
    used: Mask
    functions: Array
    grid_weights: Array
    bounds: tuple[float, float] | None
    hunt: Hunt
    weights: Array
    predictor: Predictor
    held_out: list[HeldOut]
    cv_error: dict[int, float]
    warnings: list[str]

    @cached_property
    def bases(self) -> Array:
        return self.predictor.mixing @ self.functions

    @cached_property
    def calibration(self) -> tuple[Array, Array]:
        """The calibration sites' functions, and the predictions made without them."""
        covariates = self.covariates[:, self.used]
        sites = np.concatenate([fit.sites for fit in self.held_out])
        predicted = [
            fit.predictor.predict(covariates[fit.sites], self.functions) for fit in self.held_out
        ]
        return self.functions[sites], self.clip(np.concatenate(predicted))

    def predict(self, targets: Array) -> Array:
        """Return (targets, G) values for encoded covariates."""
        return self.clip(self.predictor.weight_model.predict(targets[:, self.used]) @ self.bases)

    def clip(self, values: Array) -> Array:
        """Keep finite values within the bounds. An unbounded end stays visibly unbounded."""
        if self.bounds is None:
            return values
        return np.where(np.isfinite(values), np.clip(values, *self.bounds), values)


def fit_model(
    W: Any,
    F: Any,
    options: MethodOptions,
    *,
    grid_weights: Any = None,
    calibration: Any = None,
    folds: Any = None,
    bounds: tuple[float, float] | None = None,
) -> Model:
    """Fit the published method. The arguments are those of `MetaHunt.fit`."""
    functions = finite_array(F, "F", 2)
    n_sites, n_points = functions.shape
    encoding = learn_encoding(W)
    covariates = encoding.encode(W, "W")
    if len(covariates) != n_sites:
        raise InputError(f"W has {len(covariates)} rows and F has {n_sites}. Give each one a site.")
    if n_sites < 2:
        raise InputError("W and F hold one site. A fit needs at least 2.", code="too_few_sites")
    grid_weights = np.ones(n_points) if grid_weights is None else grid_weights
    grid_weights = distribution(grid_weights, "grid_weights", n_points)
    used, warnings = informative_columns(encoding, covariates)
    design = covariates[:, used]

    everyone = np.arange(n_sites)
    set_aside = _set_aside(options, calibration, n_sites)
    training = np.setdiff1d(everyone, set_aside)
    folds = fold_numbers(folds, n_sites, training, options.random_state)

    geometry = embed(functions, grid_weights)
    hunts = hunt_bases(geometry, training, options.n_bases or MOST_BASES, options.denoise)
    sizes = [len(hunts)] if options.n_bases else candidate_sizes(folds, len(hunts))
    fits = cross_fit(geometry, design, training, folds, sizes, options.denoise)
    cv_error = {size: prediction_error(geometry, design, fits[size]) for size in sizes}
    n_bases = min(sizes, key=cv_error.__getitem__)

    hunt = hunts[n_bases - 1]
    predictor = fit_predictor(geometry, design, training, hunt)
    return Model(
        options=options,
        encoding=encoding,
        covariates=covariates,
        used=used,
        functions=functions,
        grid_weights=grid_weights,
        bounds=bounds,
        hunt=hunt,
        weights=site_weights(geometry, everyone, hunt),
        predictor=predictor,
        held_out=[HeldOut(predictor, set_aside)] if len(set_aside) else fits[n_bases],
        cv_error=cv_error,
        warnings=warnings + _departures(options, hunt, predictor),
    )


def _set_aside(options: MethodOptions, calibration: Any, n_sites: int) -> Indices:
    if options.conformal == "split":
        return calibration_sites(calibration, n_sites, options.random_state)
    return np.empty(0, dtype=np.intp)


def _departures(options: MethodOptions, hunt: Hunt, predictor: Predictor) -> list[str]:
    """Say where the data forced the fit away from what was asked."""
    n_bases, warnings = len(hunt.selected), []
    if options.n_bases and n_bases < options.n_bases:
        warnings.append(
            f"The rank of the sites' functions allows {n_bases} bases, so n_bases was lowered "
            f"from {options.n_bases}."
        )
    if options.denoise and hunt.radius is None:
        warnings.append(
            f"Denoising left too few distinct sites for {n_bases} bases, so the fit went on "
            "without it."
        )
    if predictor.weight_model.penalised:
        warnings.append(
            "The Dirichlet regression was penalised, because it can fit some sites exactly: "
            "a level is rare, or there are too many covariates for these sites."
        )
    return warnings
