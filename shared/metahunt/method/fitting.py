"""From checked sites to a model: train what the options name, and hold sites out to calibrate."""

from dataclasses import replace
from typing import Any

import numpy as np

from metahunt.arrays import Array, Indices
from metahunt.method.blend.averaging import train_blend
from metahunt.method.blend.isolation import belonging
from metahunt.method.intervals.folds import calibration_sites, fold_numbers
from metahunt.method.intervals.spread import fit_spread
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions
from metahunt.method.paper.step3_project import project_onto_hull
from metahunt.method.paper.step4_regress.choice import weight_fitter
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax
from metahunt.method.paper.step6_choose_k import Selection, reconstruction_curve, select
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.covariates import informative_columns
from metahunt.method.sites.geometry import embed
from metahunt.method.sites.sample import HeldOut, Predictor, Sample, Trained

# Raise this with any change that makes the same input and options give another result.
ALGORITHM_VERSION = 1
# A residual of this share of a typical site's distance from the mean is half the variance.
_POOR_FIT = 0.7


def fit_model(
    sites: Sites,
    options: MethodOptions,
    *,
    calibration: Any = None,
    folds: Any = None,
    regressor: Any = None,
) -> Model:
    """Fit the method that the options name. `regressor` is a user's own weight model."""
    n_sites, seed = len(sites.functions), options.random_state
    set_aside = np.empty(0, dtype=np.intp)
    if options.conformal == "split":
        set_aside = calibration_sites(calibration, n_sites, seed)
    training = np.setdiff1d(np.arange(n_sites), set_aside)
    folds = fold_numbers(folds, n_sites, training, options.n_folds, seed)

    columns, warnings = informative_columns(sites.encoding, sites.covariates[training])
    geometry = embed(sites.functions, sites.grid_weights)
    is_published = options.method == "paper" or bool(options.weight_model) or regressor is not None
    precision = np.ones(n_sites) if is_published else _precision(sites, training)
    fitter = weight_fitter(options, regressor)
    sample = Sample(geometry, sites.covariates, columns, options, fitter, precision, is_published)
    trained, selection = _train(sample, training, folds)
    predictor = _with_spread(sample, trained.predictor)

    held_out, cv_error = [], trained.cv_error
    if options.conformal == "split":
        held_out = [HeldOut(predictor, set_aside)]
    elif options.conformal != "none":
        fits = _held_out_fits(sample, folds, trained)
        held_out = [HeldOut(_with_spread(sample, fit.predictor), fit.sites) for fit in fits]
        cv_error = cv_error or {len(trained.bases): sample.prediction_error(fits)}

    curve = reconstruction_curve(selection)
    if (sites.clip(means := sites.functions.mean(axis=0)) != means).mean() > 0.5:
        warnings.append(
            f"The sites' functions lie mostly outside the bounds {sites.bounds}, to which "
            "predictions are clipped. Check the bounds and the units."
        )
    if calibration is not None and options.conformal != "split":
        warnings.append('calibration was ignored: it serves conformal="split" only.')
    warnings += _departure_warnings(sample, trained, selection)
    warnings += _low_rank_warnings(selection, curve)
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
        reconstruction_error=curve,
        warnings=warnings,
    )


def _train(sample: Sample, sites: Indices, folds: Indices) -> tuple[Trained, Selection]:
    """Return the result, and the published pipeline's choices, which the diagnostics describe."""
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


def _with_spread(sample: Sample, predictor: Predictor) -> Predictor:
    """Add the quantile regression, if one was asked for, from the predictor's own sites."""
    if sample.options.quantile_alpha is None:
        return predictor
    covariates = predictor.scaling.apply(sample.covariates[predictor.training])
    norms = sample.residual_norms(predictor, predictor.training)
    return replace(predictor, spread=fit_spread(covariates, norms, sample.options.quantile_alpha))


def _precision(sites: Sites, training: Indices) -> Array:
    """Take half of a typical site's variance for sampling error, and half for its own truth."""
    if (sizes := sites.sizes) is None:
        return np.ones(len(sites.functions))
    return np.asarray(1 / (0.5 + 0.5 * np.median(sizes[training]) / sizes))


def _low_rank_warnings(selection: Selection, curve: dict[int, float]) -> list[str]:
    projection = selection.pipeline.projection(selection.recipe)
    scatter = projection.scatter
    # With as many bases as sites any set fits, so only a number well below that is evidence.
    few = min(max(2, len(projection.weights) // 4), len(curve))
    left = min(curve[size] for size in range(1, few + 1))
    if len(curve) == 1 or left <= _POOR_FIT * scatter:
        return []
    return [
        f"The low-rank fit is poor: with up to {few} bases, sites lie {left / scatter:.0%} as far "
        "from their reconstruction as from their mean. Their functions are noisy or share little, "
        "so check by evaluation that the model beats the mean of the sites."
    ]


def _departure_warnings(sample: Sample, trained: Trained, selection: Selection) -> list[str]:
    options, hunt = sample.options, selection.pipeline.projection(selection.recipe).hunt
    n_bases, warnings = len(trained.bases), []
    if options.n_bases and n_bases < options.n_bases:
        warnings.append(
            f"The rank of the sites' functions and covariates allows {n_bases} bases (a blend has "
            f"at most 21), so n_bases was lowered from {options.n_bases}."
        )
    if not sample.is_published:
        sites = trained.predictor.training
        if len(isolated := sites[belonging(sample.geometry, sites) < 0.5]):
            warnings.append(
                f"The sites at places {isolated[:10].tolist()} (from 0) are unlike all others, and "
                "count for less than half. Check their units and data."
            )
        return warnings
    if options.denoise and hunt.radius is None:
        warnings.append(
            f"Denoising left too few distinct sites for {n_bases} bases, so the fit went on "
            "without it."
        )
    model = trained.predictor.weight_model
    if options.weight_model != "log_ratio" and isinstance(model, LinearSoftmax) and model.penalty:
        warnings.append(
            "The Dirichlet regression was penalised, because it can fit some sites exactly: "
            "a level is rare, or there are too many covariates for these sites."
        )
    return warnings
