"""A fit's warnings: where the data forced it away from what was asked, or fit it poorly."""

from collections.abc import Sequence

import numpy as np

from metahunt.method.blend.isolation import belonging
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax
from metahunt.method.paper.step6_choose_k import Selection, reconstruction_curve
from metahunt.method.sites.checks import SiteNotice, Sites, called, lacking_curves
from metahunt.method.sites.sample import Sample, Trained
from metahunt.support.notices import Notice
from metahunt.support.text import counted

# A residual of this share of a typical site's distance from the mean is half the variance.
_POOR_FIT = 0.7


def fit_warnings(
    sites: Sites, sample: Sample, trained: Trained, selection: Selection, names: Sequence[str]
) -> list[Notice]:
    warnings = []
    if (sites.clip(means := sites.functions.mean(axis=0)) != means) @ sites.norm > 0.5:
        text = (
            f"The sites' functions lie mostly outside the bounds {sites.bounds}, to which "
            "predictions are clipped. Check the bounds and the units."
        )
        warnings.append(Notice("outside_bounds", text))
    warnings += _departure_warnings(sample, trained, selection, names)
    # Unbiased functions are meant to be noisy, so their distance from a few bases says little.
    if sites.errors is not None:
        return warnings + _curve_warnings(sites, names)
    # A blend does not rest on a few bases, unless it was confined to them.
    if sample.is_published or sample.options.n_bases:
        return warnings + _low_rank_warnings(selection)
    return warnings


def _curve_warnings(sites: Sites, names: Sequence[str]) -> list[Notice]:
    if not len(lacking := np.flatnonzero(sites.lacks_curves)):
        return []
    if len(lacking) == len(sites.functions):
        text = "No site has error curves, so the sites' sampling error is unknown."
        return [Notice("no_error_curves", text)]
    warnings = [lacking_curves(called(lacking, names))]
    if unvouched := int((sites.support & ~sites.has_value[~sites.lacks_curves].any(axis=0)).sum()):
        text = (
            f"At {counted(unvouched, 'grid point')}, only sites without error curves have "
            "values. Their models may have had few people there, or none."
        )
        warnings.append(Notice("unvouched_points", text))
    return warnings


def _low_rank_warnings(selection: Selection) -> list[Notice]:
    curve = reconstruction_curve(selection)
    projection = selection.pipeline.projection(selection.recipe)
    scatter = projection.scatter
    # With as many bases as sites any set fits, so only a number well below that is evidence.
    few = min(max(2, len(projection.weights) // 4), len(curve))
    left = min(curve[size] for size in range(1, few + 1))
    if len(curve) == 1 or left <= _POOR_FIT * scatter:
        return []
    text = (
        f"The low-rank fit is poor: with up to {few} bases, sites lie {left / scatter:.0%} as "
        "far from their reconstruction as from their mean. Their functions are noisy or share "
        "little, so check by evaluation that the model beats the mean of the sites."
    )
    return [Notice("poor_low_rank_fit", text)]


def _departure_warnings(
    sample: Sample, trained: Trained, selection: Selection, names: Sequence[str]
) -> list[Notice]:
    options, hunt = sample.options, selection.pipeline.projection(selection.recipe).hunt
    n_bases, warnings = len(trained.bases), []
    if options.n_bases and n_bases < options.n_bases:
        text = (
            f"The rank of the sites' functions and covariates allows {n_bases} bases (a blend "
            f"has at most 21), so n_bases was lowered from {options.n_bases}."
        )
        warnings.append(Notice("fewer_bases", text))
    if not sample.is_published:
        sites = trained.predictor.training
        if len(isolated := sites[belonging(sample.geometry, sites) < 0.5]):
            text = (
                "A site that is unlike all others counts for less than half in predictions, but "
                f"keeps its full weight in the summary: {called(isolated, names)}. Check the units "
                "and the data."
            )
            warnings.append(SiteNotice("isolated_site", text).about(*isolated.tolist()))
        return warnings
    if options.denoise and hunt.radius is None:
        text = (
            f"Denoising left too few distinct sites for {n_bases} bases, so the fit went on "
            "without it."
        )
        warnings.append(Notice("not_denoised", text))
    model = trained.predictor.weight_model
    if options.weight_model != "log_ratio" and isinstance(model, LinearSoftmax) and model.penalty:
        text = (
            "The Dirichlet regression was penalised, because it can fit some sites exactly: "
            "a level is rare, or there are too many covariates for these sites."
        )
        warnings.append(Notice("penalised_weights", text))
    return warnings
