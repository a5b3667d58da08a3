"""The scikit-learn face of the method."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from metahunt.arrays import Array
from metahunt.errors import InputError, MetaHuntWarning
from metahunt.method.covariates import extrapolation_warnings
from metahunt.method.intervals import Functional, Interval, predict_interval
from metahunt.method.model import fit_model
from metahunt.options import MethodOptions
from metahunt.validation import validate


class MetaHunt(BaseEstimator):  # type: ignore[misc]
    """Predict a new site's function from other sites' functions and covariates.

    Parameters
    ----------
    method : "paper" is the method of Shi, Imai and Zhang. "auto" is this project's best, which
        is at present the same.
    n_bases : K, or None to choose it by cross-validation.
    denoise : whether to average neighbouring sites before hunting bases (d-fSPA against fSPA).
    conformal : "cross" calibrates on every site. "split" fits on 70% and calibrates on the rest.
    random_state : draws the folds and the calibration sites, where `fit` is not given them.
    bounds : (low, high), to which predictions are clipped.

    Attributes
    ----------
    n_bases_ : K.
    bases_ : (K, G).
    weights_ : (m, K), each site's projection onto the bases.
    coefficients_ : (1 + columns, K), the Dirichlet regression's. A level is a column.
    selected_, kept_ : the sites chosen as bases, and those that denoising kept.
    radius_ : the denoising radius, or None without denoising.
    cv_error_ : the cross-validation error of each K that was tried.
    warnings_ : where the data forced the fit away from what was asked.
    """

    def __init__(
        self,
        method: str = "auto",
        n_bases: int | None = None,
        denoise: bool = True,
        conformal: str = "cross",
        random_state: int | np.random.RandomState | None = 0,
        *,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        self.method = method
        self.n_bases = n_bases
        self.denoise = denoise
        self.conformal = conformal
        self.random_state = random_state
        self.bounds = bounds

    def fit(
        self,
        W: Any,
        F: Any,
        grid_weights: Any = None,
        sample_sizes: Any = None,
        calibration: Any = None,
        folds: Any = None,
    ) -> Self:
        """Fit to covariates `W` (m, p) and functions `F` (m, G).

        `W` may be a DataFrame with categorical columns. `grid_weights` (G,) define the norm.
        `calibration` holds site indices and serves `conformal="split"`; `folds` holds a label a
        site. The published method ignores `sample_sizes`.
        """
        model = fit_model(
            W,
            F,
            self._options(),
            grid_weights=grid_weights,
            calibration=calibration,
            folds=folds,
            bounds=_checked_bounds(self.bounds),
        )
        self.model_ = model
        self.n_bases_ = len(model.bases)
        self.bases_ = model.bases
        self.weights_ = model.weights
        self.coefficients_ = np.zeros((1 + len(model.used), self.n_bases_))
        self.coefficients_[np.r_[True, model.used]] = model.predictor.weight_model.coefficients
        self.selected_ = model.hunt.selected
        self.kept_ = model.hunt.kept
        self.radius_ = model.hunt.radius
        self.cv_error_ = model.cv_error
        self.warnings_ = model.warnings
        _warn(model.warnings)
        return self

    def predict(self, W0: Any) -> Array:
        """Return the targets' functions, (targets, G)."""
        targets = self._encode(W0)
        model = self.model_
        _warn(chain(*extrapolation_warnings(model.encoding, model.covariates, targets)))
        return model.predict(targets)

    def predict_interval(
        self,
        W0: Any,
        alpha: float = 0.05,
        functional: Functional = None,
        target_weights: Any = None,
    ) -> Interval:
        """Return predictions with intervals that aim to miss with probability `alpha`.

        `functional` is None for every grid point, "mean" for the mean under `target_weights`
        (by default the grid's weights), or a callable on one function's values.
        """
        targets = self._encode(W0)
        interval = predict_interval(self.model_, targets, alpha, functional, target_weights)
        _warn(chain(*interval.warnings))
        return interval

    def _encode(self, W0: Any) -> Array:
        check_is_fitted(self)
        return self.model_.encoding.encode(W0, "W0")

    def _options(self) -> MethodOptions:
        settings = {name: getattr(self, name) for name in MethodOptions.model_fields}
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            settings["random_state"] = check_random_state(self.random_state).randint(2**31 - 1)
        return validate(MethodOptions, settings, "A setting of MetaHunt")


def _checked_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    with suppress(TypeError, ValueError):
        low, high = map(float, bounds)
        if low < high:
            return low, high
    raise InputError(f"bounds is {bounds!r}. Give (low, high), with low below high.")


def _warn(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, MetaHuntWarning, stacklevel=3)
