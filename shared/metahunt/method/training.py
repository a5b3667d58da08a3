"""Train the method that the options name, on some of the sites."""

from dataclasses import replace

from metahunt.arrays import Indices
from metahunt.method.blend.averaging import train_blend
from metahunt.method.predictor import Sample, Trained
from metahunt.method.selection import Selection, select


def train(sample: Sample, sites: Indices, folds: Indices) -> tuple[Trained, Selection]:
    """Return the result, and the published pipeline's choices, which the diagnostics describe."""
    if sample.is_published:
        selection = select(sample, sites, folds)
        predictor = selection.pipeline.predictor(selection.recipe)
        return Trained(
            predictor, predictor.mixing, selection.folds, selection.cv_error, {}
        ), selection

    # The blend averages over K. It needs the published search only for what else was asked of it.
    options = sample.options
    if not options.searches_widely:
        options = options.model_copy(update={"n_bases": options.n_bases or 1})
    selection = select(replace(sample, options=options), sites, folds)
    rank = len(selection.pipeline.projections(selection.recipe.denoising))
    return train_blend(sample, sites, folds, selection.recipe, rank), selection
