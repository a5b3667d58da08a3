"""Ridge regression of the weights' centred log-ratios, tuned by leaving one site out."""

import numpy as np

from metahunt.method.paper.step4_regress.softmax import (
    KernelSoftmax,
    LinearSoftmax,
    kernel_features,
    softmax,
)
from metahunt.support.arrays import Array

_PENALTIES = np.logspace(-4, 4, 17)
_MOST_FEATURES = 300


def fit_log_ratio(covariates: Array, weights: Array) -> LinearSoftmax:
    return _tuned_ridge(covariates, weights)[1]


def fit_kernel_log_ratio(covariates: Array, weights: Array) -> KernelSoftmax:
    fits = [
        (*_tuned_ridge(features.columns, weights), features)
        for features in kernel_features(covariates, _MOST_FEATURES)
    ]
    _, best, features = min(fits, key=lambda fit: fit[0])
    return features.model(best.intercept, best.slopes, best.penalty)


def _tuned_ridge(columns: Array, weights: Array) -> tuple[float, LinearSoftmax]:
    """Return the least leave-one-out error of the weights, and its model. `columns` are centred."""
    n_sites, n_bases = weights.shape
    # Smithson and Verkuilen's shift: a weight of zero counts as half a site's worth or less.
    logs = np.log((weights * (n_sites - 1) + 1 / n_bases) / n_sites)
    ratios = logs - logs.mean(axis=1, keepdims=True)
    intercept = ratios.mean(axis=0)
    left, lengths, right = np.linalg.svd(columns, full_matrices=False)
    along = left.T @ (ratios - intercept)

    def error(penalty: float) -> float:
        kept = lengths**2 / (lengths**2 + penalty)
        residuals = ratios - intercept - left @ (kept[:, None] * along)
        leverage = 1 / n_sites + left**2 @ kept
        held_out = softmax(ratios - residuals / (1 - leverage)[:, None])
        return round(float(np.mean((held_out - weights) ** 2)), 12)  # rounding breaks no tie

    penalty = float(min(_PENALTIES[::-1], key=error))
    slopes = right.T @ ((lengths / (lengths**2 + penalty))[:, None] * along)
    return error(penalty), LinearSoftmax(intercept, slopes, penalty)
