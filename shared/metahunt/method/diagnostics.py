"""How well few bases describe the sites, and where a fit departs from what was asked."""

import numpy as np

from metahunt.arrays import Array
from metahunt.method.blend.isolation import belonging
from metahunt.method.predictor import Sample, Trained
from metahunt.method.selection import MOST_BASES, Selection
from metahunt.method.weights.softmax import LinearSoftmax

# A residual of this share of a typical site's distance from the mean is half the variance.
_POOR_FIT = 0.7


def reconstruction_curve(selection: Selection) -> dict[int, float]:
    """Return the paper's E(K): the mean distance of the sites from the hull of K bases."""
    projections = selection.pipeline.projections(selection.recipe.denoising)
    return {size: projection.error for size, projection in enumerate(projections, start=1)}


def elbow(curve: dict[int, float]) -> int:
    """Return the K at which the log error lies farthest below the line between the curve's ends."""
    errors = list(curve.values())
    errors += errors[-1:] * (MOST_BASES - len(errors))  # past the rank, the curve is flat
    logs: Array = np.log(np.maximum(errors, 1e-6 * errors[0] or 1))
    return min(int(np.argmax(np.linspace(logs[0], logs[-1], len(logs)) - logs)) + 1, len(curve))


def low_rank_warnings(selection: Selection, curve: dict[int, float]) -> list[str]:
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


def departure_warnings(sample: Sample, trained: Trained, selection: Selection) -> list[str]:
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
