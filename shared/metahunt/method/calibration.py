"""The held-out fits whose residuals set an interval's width."""

from dataclasses import replace

import numpy as np

from metahunt.arrays import Indices
from metahunt.method.predictor import HeldOut, Predictor, Sample, Trained
from metahunt.method.spread import fit_spread
from metahunt.method.training import train


def held_out_fits(sample: Sample, folds: Indices, trained: Trained) -> list[HeldOut]:
    """Return a fit without each fold of all sites, or without each site for jackknife+."""
    options = sample.options
    # Published cross-conformal chooses K on the folds that calibrate. A wider search would flatter
    # their residuals, and CV+ must treat all sites alike, so there each fold searches for itself.
    if options.conformal == "cross" and trained.folds and not options.searches_widely:
        return trained.folds
    groups = np.arange(len(folds)) if options.conformal == "jackknife+" else folds
    fits = []
    for group in np.unique(groups):
        training = np.flatnonzero(groups != group)
        inner = folds[training] if np.ptp(folds[training]) else np.arange(len(training)) % 2
        predictor = train(sample, training, inner)[0].predictor
        fits.append(HeldOut(predictor, np.flatnonzero(groups == group)))
    return fits


def with_spread(sample: Sample, predictor: Predictor) -> Predictor:
    """Add the quantile regression, if one was asked for, from the predictor's own sites."""
    if sample.options.quantile_alpha is None:
        return predictor
    covariates = predictor.scaling.apply(sample.covariates[predictor.training])
    norms = sample.residual_norms(predictor, predictor.training)
    return replace(predictor, spread=fit_spread(covariates, norms, sample.options.quantile_alpha))
