"""A quick evaluation with no refitting, from the held-out fits that calibrate the intervals."""

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.method.evaluation.refitted import BASELINES, Evaluation, score
from metahunt.method.functionals import measure
from metahunt.method.intervals.quantiles import bounded_alpha, conformal_quantile
from metahunt.method.measuring.estimates import FEWEST_SITES, site_estimates
from metahunt.method.model import Model
from metahunt.method.sites.geometry import embed
from metahunt.method.summary.random_effects import pool
from metahunt.support.arrays import Array, Mask


def fold_alpha(model: Model) -> float:
    return bounded_alpha(int(have_means(model).sum()) - 1)


def score_folds(model: Model) -> Evaluation:
    """Score each held-out site's mean, beside the baselines on the same folds.

    A site's interval comes from the other sites' residuals. So errors and lengths are informative,
    while coverage is near its level by construction.
    """
    if not model.held_out:
        raise InputError('A fit with conformal="none" leaves no site out. Fit with "cross".')
    sites, alpha = model.sites, fold_alpha(model)
    if not (scored := have_means(model)).any():
        raise InputError(
            "No held-out site has values for half of the population. Merge rare levels.",
            code="no_support",
        )
    means = sites.functions @ sites.norm
    points = embed(sites.functions, sites.norm).points
    left_out = model.held_out_sites[scored]
    counts = [len(fit.sites) for fit in model.held_out]
    trainings = [fit.predictor.training for fit in model.held_out]

    estimates = {"metahunt": model.calibration[1] @ sites.norm}
    for name, aggregate in BASELINES.items():
        by_fold = [aggregate(points[training]) @ means[training] for training in trainings]
        estimates[name] = sites.clip(np.repeat(by_fold, counts))
    observed = means[left_out]
    predicted = {n: sites.clip(_ends(e[scored], observed, alpha)) for n, e in estimates.items()}
    scores = {
        name: score(observed[:, None], ends[..., None], np.ones(1), band=False)
        for name, ends in predicted.items()
    }
    return Evaluation(pd.DataFrame(scores).T, left_out, observed, predicted)


def explained_share(model: Model) -> float | None:
    """Return by how much the predictions lower τ² of the held-out sites' means, from 0 to 1."""
    sites, scored = model.sites, have_means(model)
    if sites.lacks_curves.all() or not model.covariates_used or scored.sum() < FEWEST_SITES:
        return None
    own = site_estimates(sites, measure("mean", sites.norm))
    values, variances = own.values[model.held_out_sites], own.variances[model.held_out_sites]
    residuals = values - model.calibration[1] @ sites.norm[:, None]
    before, after = pool(np.hstack([values, residuals]), variances).tau_squared
    return float(max(1 - after / before, 0)) if before else None


def have_means(model: Model) -> Mask:
    """Say which held-out sites have values for half of the population."""
    sites = model.sites
    means = measure("mean", sites.norm).of_sites(sites.functions, sites.has_value)
    return np.asarray(~np.isnan(means[model.held_out_sites, 0]))


def _ends(estimate: Array, observed: Array, alpha: float) -> Array:
    misses = np.abs(estimate - observed)
    width = np.array([conformal_quantile(np.delete(misses, i), alpha) for i in range(len(misses))])
    return np.array([estimate, estimate - width, estimate + width])
