"""From checked sites to a model: train what the options name, and hold sites out to calibrate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metahunt.method.blend.averaging import train_blend
from metahunt.method.blend.components import site_weights
from metahunt.method.cautions import fit_warnings
from metahunt.method.intervals.folds import calibration_sites, fold_numbers
from metahunt.method.intervals.spread import fit_spread
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.paper.step4_regress.choice import weight_fitter
from metahunt.method.paper.step6_choose_k import Selection, reconstruction_curve, select
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.covariates import informative_columns
from metahunt.method.sites.extrapolation import Guesswork, find_guesswork, without_guesswork
from metahunt.method.sites.geometry import embed
from metahunt.method.sites.sample import HeldOut, Predictor, Sample, Trained
from metahunt.method.sites.shrinkage import noise_in_the_means
from metahunt.method.sites.threads import one_thread
from metahunt.method.sites.variances import precision_of
from metahunt.support.arrays import Array, Indices
from metahunt.support.checking_in import check_in
from metahunt.support.notices import Notice

# Raise this with any change that makes the same input and options give another result. A fit
# records the lowest version that gives its result, which is `Sites.algorithm`.
ALGORITHM_VERSION = 2


@one_thread()
def fit_model(
    sites: Sites,
    options: MethodOptions,
    *,
    calibration: Any = None,
    folds: Any = None,
    regressor: Any = None,
    names: Sequence[str] = (),
    diagnose: bool = True,
) -> Model:
    """Fit the method that the options name.

    `regressor` is a user's own weight model, and warnings call the sites by their `names`. A model
    that only has to predict need not `diagnose`, and then lacks most warnings and one error curve.
    """
    n_sites, seed = len(sites.functions), options.random_state
    set_aside = np.empty(0, dtype=np.intp)
    if options.conformal == "split":
        set_aside = calibration_sites(calibration, n_sites, seed)
    training = np.setdiff1d(np.arange(n_sites), set_aside)
    folds = fold_numbers(folds, n_sites, training, options.n_folds, seed)

    columns, warnings = informative_columns(sites.encoding, sites.covariates[training])
    is_published = options.method == "paper" or bool(options.weight_model) or regressor is not None
    precision = np.ones(n_sites) if is_published else _precision(sites, training)
    functions, guesswork = sites.functions, None
    if sites.errors is not None and not is_published:
        guesswork, everyone = find_guesswork(sites), np.arange(n_sites)
        functions = without_guesswork(functions, everyone, precision / precision.sum(), guesswork)
    geometry = embed(functions, sites.norm)
    fitter = weight_fitter(options, regressor)
    sample = Sample(geometry, sites.covariates, columns, options, fitter, precision, is_published)
    trained, selection = _train(sample, training, folds)
    predictor = _completed(sites, sample, trained.predictor, guesswork)

    held_out, cv_error = [], trained.cv_error
    if options.conformal == "split":
        held_out = [HeldOut(predictor, set_aside)]
    elif options.conformal != "none":
        fits = _held_out_fits(sample, folds, trained)
        held_out = [
            HeldOut(_completed(sites, sample, fit.predictor, guesswork), fit.sites) for fit in fits
        ]
        cv_error = cv_error or {len(trained.bases): sample.prediction_error(fits)}

    if calibration is not None and options.conformal != "split":
        text = 'calibration was ignored: it serves conformal="split" only.'
        warnings.append(Notice("calibration_ignored", text))
    if diagnose:
        warnings += fit_warnings(sites, sample, trained, selection, names)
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
        reconstruction_error=reconstruction_curve(selection) if diagnose else {},
        warnings=warnings,
    )


def _train(sample: Sample, sites: Indices, folds: Indices) -> tuple[Trained, Selection]:
    """Return the result, and the published pipeline's choices, which the diagnostics describe."""
    check_in()
    if sample.is_published:
        selection = select(sample, sites, folds)
        predictor = selection.pipeline.predictor(selection.recipe)
        trained = Trained(predictor, predictor.mixing, selection.folds, selection.cv_error, {})
        return trained, selection

    # The blend averages over K. It needs the published search only for what else was asked of it.
    options = sample.options
    if not options.searches_widely:
        options = options.model_copy(update={"n_bases": options.n_bases or 1})
    selection = select(replace(sample, options=options), sites, folds)
    rank = len(selection.pipeline.projections(selection.recipe.denoising))
    return train_blend(sample, sites, folds, selection.recipe, rank), selection


def _held_out_fits(sample: Sample, folds: Indices, trained: Trained) -> list[HeldOut]:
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
        predictor = _train(sample, training, inner)[0].predictor
        fits.append(HeldOut(predictor, np.flatnonzero(groups == group)))
    return fits


def _completed(
    sites: Sites, sample: Sample, predictor: Predictor, guesswork: list[Guesswork] | None
) -> Predictor:
    """Add what a predictor takes from its own training sites, and from no held-out one."""
    own = predictor.training
    if sites.errors is not None:
        functions = sites.filled_among(own)
        if guesswork:
            shares = site_weights(sample, own) / len(own)
            known = without_guesswork(functions, own, shares, guesswork)
            functions = known - noise_in_the_means(sites, shares @ known, functions, shares)
        predictor = replace(predictor, bases=predictor.mixing[:, own] @ functions)
    if (alpha := sample.options.quantile_alpha) is None:  # no quantile regression was asked for
        return predictor
    covariates = predictor.scaling.apply(sample.covariates[own])
    spread = fit_spread(covariates, sample.residual_norms(predictor, own), alpha)
    return replace(predictor, spread=spread)


def _precision(sites: Sites, training: Indices) -> Array:
    """Without curves, take half of a typical site's variance to be sampling error."""
    if (variances := sites.variances[1]).all():
        return precision_of(sites.functions, variances, sites.norm)
    if (sizes := sites.sizes) is None:
        return np.ones(len(sites.functions))
    return np.asarray(1 / (0.5 + 0.5 * np.median(sizes[training]) / sizes))
