"""The weight models by name."""

from functools import partial
from typing import Any

import numpy as np

from metahunt.method.options import MethodOptions
from metahunt.method.paper.step4_regress import dirichlet, log_ratio, scikit_learn
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax
from metahunt.method.sites.sample import FitWeights, Regression
from metahunt.support.arrays import Array


def weight_fitter(options: MethodOptions, regressor: Any = None) -> FitWeights:
    """Return the function that fits the named model, or else the user's own regressor."""
    named: dict[str, FitWeights] = {
        "dirichlet": dirichlet.fit_dirichlet,
        "kernel_dirichlet": dirichlet.fit_kernel_dirichlet,
        "log_ratio": log_ratio.fit_log_ratio,
        "kernel_log_ratio": log_ratio.fit_kernel_log_ratio,
        "forest": partial(scikit_learn.fit_forest, seed=options.random_state),
        "neural_network": partial(scikit_learn.fit_network, seed=options.random_state),
    }
    name = options.weight_model or "dirichlet"
    fit = named[name] if regressor is None else partial(scikit_learn.fit_own, regressor=regressor)

    def fit_or_average(covariates: Array, weights: Array) -> Regression:
        is_published = regressor is None and name == "dirichlet"
        if weights.shape[1] > 1 and (covariates.shape[1] or is_published):
            return fit(covariates, weights)
        shares = np.maximum(weights.mean(axis=0), np.finfo(float).tiny)
        return LinearSoftmax(np.log(shares), np.zeros((covariates.shape[1], len(shares))), 0.0)

    return fit_or_average
