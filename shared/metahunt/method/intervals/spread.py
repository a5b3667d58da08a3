"""Quantile regression of the size of a site's residual on its covariates."""

from dataclasses import dataclass

import numpy as np

from metahunt.support.arrays import Array


@dataclass(frozen=True)
class SpreadModel:
    """Linear on the log scale, and held within the sizes that the training sites showed."""

    intercept: float
    slopes: Array
    low: float
    high: float

    def predict(self, covariates: Array) -> Array:
        return np.exp(np.clip(self.intercept + covariates @ self.slopes, self.low, self.high))


def fit_spread(covariates: Array, norms: Array, alpha: float) -> SpreadModel:
    """Fit the 1 - alpha quantile of `norms`, given standardised covariates."""
    from sklearn.linear_model import QuantileRegressor  # slow to import, and seldom needed

    # A site that is fitted exactly must not give its neighbours an interval of no width.
    logs = np.log(np.maximum(norms, 0.05 * norms.mean() or 1.0))
    centre, slopes = float(np.quantile(logs, 1 - alpha)), np.zeros(covariates.shape[1])
    if len(slopes):
        # The penalty is one standard error of the loss's slope in a covariate that is only noise.
        penalty = np.sqrt(alpha * (1 - alpha) / len(logs))
        fit = QuantileRegressor(quantile=1 - alpha, alpha=penalty).fit(covariates, logs - centre)
        centre, slopes = centre + float(fit.intercept_), fit.coef_
    return SpreadModel(centre, slopes, float(logs.min()), float(logs.max()))
