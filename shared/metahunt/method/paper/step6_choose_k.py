"""Step 6: choose K by the elbow or by cross-validation, with the denoising and covariates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from metahunt.method.options import MethodOptions
from metahunt.method.paper.step1_denoise import Denoising
from metahunt.method.paper.step5_predict import Pipeline, Recipe
from metahunt.method.sites.sample import HeldOut, Sample
from metahunt.support.arrays import Array, Indices

MOST_BASES = 10
_SHARES_OF_LOG_SITES = (0.2, 0.5, 1.0)
_SHARES_OF_DISTANCE = (0.05, 0.1, 0.2, 0.3)


@dataclass(frozen=True)
class Selection:
    """The best recipe. `folds` are its fits without each fold, and `cv_error` varies its K."""

    recipe: Recipe
    pipeline: Pipeline
    folds: list[HeldOut]
    cv_error: dict[int, float]


def select(sample: Sample, sites: Indices, folds: Indices) -> Selection:
    """Choose among `sites` alone. Where the options leave no choice, no fold is fitted."""
    options = sample.options
    most = max(options.n_bases or 0, MOST_BASES)
    whole, denoisings = Pipeline(sample, sites, most), _denoisings(options)
    rank = len(whole.projections(denoisings[0]))
    sizes = [min(options.n_bases, rank)] if options.n_bases else _sizes(folds, rank)
    recipes = [Recipe(*pair, tuple(sample.columns)) for pair in product(sizes, denoisings)]
    if len(sites) < 2 or (len(recipes) == 1 and not options.select_covariates):
        return Selection(recipes[0], whole, [], {})

    parts = [
        (Pipeline(sample, sites[folds != fold], max(sizes)), sites[folds == fold])
        for fold in np.unique(folds)
    ]

    def fits(recipe: Recipe) -> list[HeldOut]:
        return [HeldOut(pipeline.predictor(recipe), held_out) for pipeline, held_out in parts]

    @cache
    def error(recipe: Recipe) -> float:
        return sample.prediction_error(fits(recipe))

    best = _least(recipes, error)
    if options.select_covariates:
        chosen = _select_covariates(best, error).covariates
        best = _least([replace(recipe, covariates=chosen) for recipe in recipes], error)
    curve = {size: error(replace(best, n_bases=size)) for size in sizes}
    return Selection(best, whole, fits(best), curve)


def _denoisings(options: MethodOptions) -> list[Denoising | None]:
    given = Denoising(options.min_neighbours, options.radius)
    if options.denoise != "cv":
        return [given if options.denoise else None]
    counts = [given.share_of_log_sites] if given.min_neighbours else _SHARES_OF_LOG_SITES
    radii = _SHARES_OF_DISTANCE if given.radius is None else [given.share_of_distance]
    return [Denoising(given.min_neighbours, given.radius, *pair) for pair in product(counts, radii)]


def _sizes(folds: Indices, rank: int) -> list[int]:
    """Return K from 2 up, as far as the rank and the smallest training set allow."""
    most = min(rank, len(folds) - int(np.bincount(folds).max()))
    return list(range(2, most + 1)) or [min(rank, 2)]


def _select_covariates(full: Recipe, error: Callable[[Recipe], float]) -> Recipe:
    """Add or drop one covariate at a time while that helps, from none and from all."""

    def descend(recipe: Recipe) -> Recipe:
        subsets = [
            tuple(name for name in full.covariates if (name in recipe.covariates) != (name == flip))
            for flip in full.covariates
        ]
        best = _least([recipe, *(replace(full, covariates=names) for names in subsets)], error)
        return recipe if best == recipe else descend(best)

    return _least([descend(replace(full, covariates=())), descend(full)], error)


def _least(recipes: Iterable[Recipe], error: Callable[[Recipe], float]) -> Recipe:
    """Return the first recipe of least error, so that rounding does not break a tie."""
    errors = {recipe: error(recipe) for recipe in recipes}
    return next(recipe for recipe in errors if errors[recipe] <= min(errors.values()) * (1 + 1e-9))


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
