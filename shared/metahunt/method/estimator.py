"""The scikit-learn face of the method."""

from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, is_regressor
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from metahunt.method.evaluation.refitted import Evaluation, evaluate
from metahunt.method.fitting import fit_model
from metahunt.method.functionals import Functional
from metahunt.method.intervals.conformal import (
    Interval,
    calibrate,
    check_interval,
    predict_interval,
)
from metahunt.method.measuring.measures import measure_on
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions, interval_options
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax
from metahunt.method.paper.step6_choose_k import elbow
from metahunt.method.sites.checks import check_sites, row_names
from metahunt.method.summary.overall import Summary, summarise_sites
from metahunt.support.arrays import Array
from metahunt.support.notices import warn
from metahunt.support.validation import validate

if TYPE_CHECKING:
    from metahunt.report.figures.gallery import Figures


class MetaHunt(BaseEstimator):  # type: ignore[misc]
    """Predict a new site's function from other sites' functions and covariates.

    Parameters
    ----------
    method : "paper" is the method of Shi, Imai and Zhang. "auto" is this project's best: a blend
        of refined bases and cautious regressions, which needs no settings.
    n_bases : K, or None to choose it by cross-validation.
    denoise : True for d-fSPA, False for fSPA, or "cv" to cross-validate N and the radius.
    conformal : "cross", "split", "cv+", "jackknife+", or "none" to fit without intervals.
    random_state : draws the folds and the calibration sites, where `fit` is not given them.
    bounds : (low, high), to which predictions are clipped.
    min_neighbours, radius : the paper's N and Δ, in place of its defaults.
    weight_model : "dirichlet", "kernel_dirichlet", "log_ratio", "kernel_log_ratio", "forest",
        "neural_network", or a scikit-learn regressor. Naming one runs the published
        pipeline with it, whatever `method` says.
    select_covariates : whether to choose the covariates by cross-validation.
    n_folds : the number of folds, where `fit` is not given them.
    quantile_alpha : prepares intervals with `adapt="quantile"`, at this alpha.

    Attributes
    ----------
    n_bases_ : K.
    bases_ : (K, G). For a blend, those of its best refinement.
    shares_ : each member's share of a blend; empty for the published method.
    weights_ : (m, K), each site's projection onto the bases.
    coefficients_ : (1 + columns, K) for a linear weight model, or None. A level is a column.
    covariates_ : the names of the covariates in use.
    selected_, kept_ : the sites chosen as bases, and those that denoising kept; None in a blend.
    min_neighbours_, radius_ : N and Δ as the published method used them, or else None.
    cv_error_, reconstruction_error_ : each curve, by K.
    elbow_ : the K at which the reconstruction error levels off.
    warnings_ : where the data forced the fit away from what was asked, or fit it poorly. Each has a
        `code`.
    """

    def __init__(
        self,
        method: str = "auto",
        n_bases: int | None = None,
        denoise: bool | str = True,
        conformal: str = "cross",
        random_state: int | np.random.RandomState | None = 0,
        *,
        bounds: tuple[float, float] | None = None,
        min_neighbours: float | None = None,
        radius: float | None = None,
        weight_model: Any = None,
        select_covariates: bool = False,
        n_folds: int = 5,
        quantile_alpha: float | None = None,
    ) -> None:
        self.method = method
        self.n_bases = n_bases
        self.denoise = denoise
        self.conformal = conformal
        self.random_state = random_state
        self.bounds = bounds
        self.min_neighbours = min_neighbours
        self.radius = radius
        self.weight_model = weight_model
        self.select_covariates = select_covariates
        self.n_folds = n_folds
        self.quantile_alpha = quantile_alpha

    def fit(
        self,
        W: Any,
        F: Any,
        grid_weights: Any = None,
        sample_sizes: Any = None,
        calibration: Any = None,
        folds: Any = None,
        errors: Any = None,
        strata: Any = None,
    ) -> Self:
        """Fit to covariates `W` (m, p) and functions `F` (m, G).

        `W` may be a DataFrame with categorical columns. `grid_weights` (G,) define the norm.
        `calibration` holds site indices and serves `conformal="split"`; `folds` holds a label a
        site. A blend weighs sites by `sample_sizes`, and the published method ignores them.

        `errors` (m, R, G) holds each site's error curves: for any weights w over the grid, the sum
        of (w·curve)² estimates the variance of w·F. With them, NaN in `F` is a gap, and a site
        whose curves are all NaN has none.

        `strata` labels each grid point, as in `grid[["arm", "time"]]`. Points with different labels
        are different quantities: none is filled from, shrunk towards or averaged with another.
        """
        options, self._regressor = self._settings()
        sizes = None if options.method == "paper" and errors is None else sample_sizes
        sites = check_sites(W, F, grid_weights, self.bounds, sizes, errors, strata)
        self._calibration, self._folds = calibration, folds
        self._names = row_names(F) or row_names(W)
        self.model_ = model = fit_model(
            sites,
            options,
            calibration=calibration,
            folds=folds,
            regressor=self._regressor,
            names=self._names,
        )
        self.bases_ = model.bases
        self.shares_ = model.shares
        self.n_bases_ = len(self.bases_)
        self.weights_ = model.weights
        self.coefficients_ = _coefficients(model)
        self.covariates_ = model.covariates_used
        self.selected_ = model.hunt and model.hunt.selected
        self.kept_ = model.hunt and model.hunt.kept
        self.min_neighbours_ = model.hunt and model.hunt.min_neighbours
        self.radius_ = model.hunt and model.hunt.radius
        self.cv_error_ = model.cv_error
        self.reconstruction_error_ = model.reconstruction_error
        self.elbow_ = elbow(model.reconstruction_error)
        self.warnings_ = model.warnings
        warn(model.warnings)
        return self

    def predict(self, W0: Any) -> Array:
        """Return the targets' functions, (targets, G), with NaN where no site has a value."""
        targets = self._encode(W0)
        warn(chain(*self.model_.extrapolation_warnings(targets)))
        return self.model_.rule.predict(targets)

    def contributions(self, W0: Any) -> Array:
        """Return (targets, m): how much each site's function counts in each prediction.

        A row sums to one, and times F it is the prediction before any clipping, and with `errors`
        before filling and shrinking. A blend can give a site a negative part, as a regression does.
        """
        targets = self._encode(W0)
        return self.model_.rule.contributions(targets)

    def predict_interval(
        self,
        W0: Any,
        alpha: float = 0.05,
        functional: Functional = None,
        target_weights: Any = None,
        *,
        adapt: str | None = None,
        bandwidth: float = 3,
        band: bool = False,
        cover: str = "estimate",
    ) -> Interval:
        """Return predictions with intervals that aim to miss with probability `alpha`.

        `functional` is None for every grid point, "mean", a `SubgroupMean`, a `Contrast`, a
        `ValueAt`, or a callable on one function's values. Means are under `target_weights`, by
        default the grid's weights. `band` covers all grid points at once. `adapt` is "kernel"
        (`bandwidth` median distances wide) or "quantile", for widths that follow the target.

        The intervals `cover` the "estimate" that a new site's own study would give, or its
        "truth". That needs `errors` and only five sites, but rests on a normal model.
        """
        targets = self._encode(W0)
        options = interval_options(
            alpha=alpha, adapt=adapt, bandwidth=bandwidth, band=band, cover=cover
        )
        check_interval(self.model_.options, options, functional)
        calibration = calibrate(self.model_, options, functional, target_weights)
        interval = predict_interval(self.model_, targets, calibration)
        warn(chain(*interval.warnings))
        return interval

    def summary(
        self, functional: Functional = "mean", target_weights: Any = None, alpha: float = 0.05
    ) -> Summary:
        """Return what the sites found together: a random-effects meta-analysis of the functional.

        None gives the pooled curve. Covariates play no part. Without `errors`, this is the plain
        mean of the sites with its t interval.
        """
        check_is_fitted(self)
        sites, alpha = self.model_.sites, interval_options(alpha=alpha).alpha
        asked = measure_on(sites, functional, target_weights)
        found = summarise_sites(sites, asked, alpha, self._names)
        warn(found.warnings)
        return found

    def evaluate(
        self,
        alpha: float = 0.05,
        functional: Functional = "mean",
        target_weights: Any = None,
        *,
        max_sites: int | None = None,
        **interval: Any,
    ) -> Evaluation:
        """Refit without each site in turn, and score its prediction beside two baselines.

        This costs one fit a site; `max_sites` leaves out only so many, drawn at random. The other
        arguments are those of `predict_interval`.
        """
        check_is_fitted(self)
        return evaluate(
            self.model_.sites,
            self.model_.options,
            interval_options(alpha=alpha, **interval),
            functional,
            target_weights,
            max_sites=max_sites,
            regressor=self._regressor,
            calibration=self._calibration,
            folds=self._folds,
        )

    def figures(self, grid: Any = None, sites: Any = None, quantity: str = "Value") -> "Figures":
        """Return the dashboard's figures of this fit, as in `model.figures(grid).bases("age")`.

        `grid` has one row a column of F, and one column a feature. `sites` names the rows of F,
        and `quantity` says on the axes what the functions' values are.
        """
        from metahunt.report.figures.gallery import figures_of

        check_is_fitted(self)
        return figures_of(self.model_, grid, sites, quantity)

    def _encode(self, W0: Any) -> Array:
        check_is_fitted(self)
        return self.model_.sites.encoding.encode(W0, "W0")

    def _settings(self) -> tuple[MethodOptions, Any]:
        """Return what can be written as JSON, and the user's own regressor if there is one."""
        settings = {name: getattr(self, name) for name in MethodOptions.model_fields}
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            settings["random_state"] = check_random_state(self.random_state).randint(2**31 - 1)
        is_own = isinstance(self.weight_model, BaseEstimator) and is_regressor(self.weight_model)
        regressor = settings.pop("weight_model") if is_own else None
        return validate(MethodOptions, settings, "A setting of MetaHunt"), regressor


def _coefficients(model: Model) -> Array | None:
    """Return a linear weight model's coefficients on the covariates as given."""
    scaling, fitted = model.predictor.scaling, model.predictor.weight_model
    if not isinstance(fitted, LinearSoftmax):
        return None
    slopes = fitted.slopes / scaling.spread[:, None]
    coefficients = np.zeros((1 + model.sites.covariates.shape[1], len(fitted.intercept)))
    coefficients[0] = fitted.intercept - scaling.centre @ slopes
    coefficients[1 + scaling.columns] = slopes
    return coefficients
