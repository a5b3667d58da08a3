"""A quick evaluation with no refitting, from the held-out fits that calibrate the intervals."""

import numpy as np
import pandas as pd

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.method.evaluation.refitted import BASELINES, Evaluation, score
from metahunt.method.intervals.quantiles import bounded_alpha, conformal_quantile
from metahunt.method.model import Model
from metahunt.method.sites.geometry import embed


def fold_alpha(model: Model) -> float:
    return bounded_alpha(sum(len(fit.sites) for fit in model.held_out) - 1)


def score_folds(model: Model) -> Evaluation:
    """Score each held-out site's mean, beside the baselines on the same folds.

    A site's interval comes from the other sites' residuals. So errors and lengths are informative,
    while coverage is near its level by construction.
    """
    if not model.held_out:
        raise InputError('A fit with conformal="none" leaves no site out. Fit with "cross".')
    sites, alpha = model.sites, fold_alpha(model)
    means = sites.functions @ sites.grid_weights
    points = embed(sites.functions, sites.grid_weights).points
    left_out = np.concatenate([fit.sites for fit in model.held_out])
    counts = [len(fit.sites) for fit in model.held_out]
    trainings = [fit.predictor.training for fit in model.held_out]

    estimates = {"metahunt": model.calibration[1] @ sites.grid_weights}
    for name, aggregate in BASELINES.items():
        by_fold = [aggregate(points[training]) @ means[training] for training in trainings]
        estimates[name] = sites.clip(np.repeat(by_fold, counts))
    observed = means[left_out]
    predicted = {name: sites.clip(_ends(e, observed, alpha)) for name, e in estimates.items()}
    scores = {
        name: score(observed[:, None], ends[..., None], np.ones(1), band=False)
        for name, ends in predicted.items()
    }
    return Evaluation(pd.DataFrame(scores).T, left_out, observed, predicted)


def _ends(estimate: Array, observed: Array, alpha: float) -> Array:
    misses = np.abs(estimate - observed)
    width = np.array([conformal_quantile(np.delete(misses, i), alpha) for i in range(len(misses))])
    return np.array([estimate, estimate - width, estimate + width])
