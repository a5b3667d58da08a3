"""Fit the members on each fold, and share the prediction among them by their held-out loss."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metahunt.method.blend.components import Components, principal_components, site_weights
from metahunt.method.blend.hedges import ComponentModel, kernel_hedge, subset_hedge
from metahunt.method.blend.refinement import refine
from metahunt.method.paper.step4_regress.softmax import LinearSoftmax, softmax
from metahunt.method.paper.step5_predict import Recipe
from metahunt.method.sites.geometry import squared_norms
from metahunt.method.sites.sample import HeldOut, Predictor, Regression, Sample, Trained
from metahunt.support.arrays import Array, Indices
from metahunt.support.checking_in import check_in

# Numbers of bases with their penalties. Each K runs from the firmer penalty to the looser.
_REFINEMENTS = [(2, 3.0), (2, 0.3), (3, 1.0), (3, 0.1), (4, 0.1), (4, 0.01), (5, 0.01), (7, 0.01)]
_PENALTIES = (1.0, 0.1, 0.01)
_HEDGES = ["subsets", "kernel"]
# A refinement overfits where covariates are weak, so it must earn its share on held-out sites.
_PRIOR_OF_REFINEMENTS = 0.1


@dataclass(frozen=True)
class Blend:
    """Gives its members' weights side by side, each scaled by its share."""

    members: list[Any]
    shares: Array

    def predict(self, covariates: Array) -> Array:
        # With many sites, most shares lie far below rounding, and those members need not be asked.
        each = zip(self.members, self.shares.tolist(), self._widths, strict=True)
        parts = [
            share * member.predict(covariates) if share > 1e-20 else np.zeros((len(covariates), n))
            for member, share, n in each
        ]
        return np.concatenate(parts, axis=1)

    @cached_property
    def _widths(self) -> list[int]:
        return [len(m.intercept) + isinstance(m, ComponentModel) for m in self.members]


def train_blend(
    sample: Sample, sites: Indices, folds: Indices, recipe: Recipe, rank: int
) -> Trained:
    """Use the recipe's covariates, and its denoising for the refinements' start."""
    given = sample.options.n_bases and min(sample.options.n_bases, rank)
    settings = [(given, penalty) for penalty in _PENALTIES] if given else _REFINEMENTS
    settings = [(size, penalty) for size, penalty in settings if size <= max(rank, 2)]
    prior = np.array([0.5**size for size, _ in settings])
    of_hedges = np.full(len(_HEDGES), 1 / len(_HEDGES))
    prior = np.r_[of_hedges, _PRIOR_OF_REFINEMENTS * prior / prior.sum()]

    parts, losses = {}, np.zeros((len(sites), len(prior)))
    for fold in np.unique(folds) if len(sites) > 1 else ():
        parts[fold] = _members(sample, sites[folds != fold], recipe, settings)
        for place, member in enumerate(parts[fold]):
            norms = sample.residual_norms(member, sites[folds == fold])
            losses[folds == fold, place] = (norms / sample.geometry.unit) ** 2

    def blend(members: list[Predictor], judges: Indices) -> tuple[Predictor, Array, Array]:
        loss = site_weights(sample, sites[judges]) @ losses[judges]
        shares = _shares(loss, len(judges), prior)
        bases = members[len(_HEDGES) + int(loss[len(_HEDGES) :].round(9).argmin())].mixing
        return _combine(sample, members, shares, bases if given else None), bases, shares

    whole = _members(sample, sites, recipe, settings)
    predictor, bases, shares = blend(whole, np.arange(len(sites)))
    # A fold's shares come from the other folds, or its residuals would flatter the intervals.
    held_out = [
        HeldOut(blend(members, np.flatnonzero(folds != fold))[0], sites[folds == fold])
        for fold, members in parts.items()
    ]
    errors = np.sqrt(losses[:, len(_HEDGES) :]).mean(axis=0) * sample.geometry.unit
    sizes = np.array([size for size, _ in settings])
    names = _HEDGES + [f"{size} bases, penalty {penalty:g}" for size, penalty in settings]
    return Trained(
        predictor=predictor,
        bases=bases,
        folds=held_out,
        cv_error={int(size): float(errors[sizes == size].min()) for size in np.unique(sizes)},
        shares=dict(zip(names, shares.tolist(), strict=True)),
    )


def _members(
    sample: Sample, sites: Indices, recipe: Recipe, settings: list[tuple[int, float]]
) -> list[Predictor]:
    check_in()
    training = principal_components(sample, sites, sample.columns_of(recipe.covariates))
    fitted: list[tuple[Regression, Array]]
    if training.scores.size and training.covariates.size:
        axes = np.vstack([training.centre, training.axes])
        fitted = [(subset_hedge(training), axes), (kernel_hedge(training), axes)]
        fitted += refine(training, settings, recipe.denoising)
    else:  # the sites are all alike, or nothing tells them apart
        constant = LinearSoftmax(np.zeros(1), np.zeros((training.covariates.shape[1], 1)), 0.0)
        fitted = [(constant, training.centre[None])] * (len(_HEDGES) + len(settings))
    return [_predictor(sample, training, model, mixing) for model, mixing in fitted]


def _predictor(sample: Sample, training: Components, model: Regression, own: Array) -> Predictor:
    mixing = np.zeros((len(own), len(sample.covariates)))
    mixing[:, training.sites] = own
    return Predictor(training.sites, mixing, training.scaling, model)


def _shares(loss: Array, n_sites: int, prior: Array) -> Array:
    """Update the prior by the held-out likelihood, counting each site as one observation."""
    floor = 1e-12 * loss.max() or 1.0
    return softmax(np.log(prior) - n_sites / 2 * np.log(np.maximum(loss, floor)))


def _combine(
    sample: Sample, members: list[Predictor], shares: Array, span: Array | None
) -> Predictor:
    """With `span`, confine predictions to combinations of those bases, so that a given K holds."""
    mixing, points = np.vstack([member.mixing for member in members]), sample.geometry.points
    if span is not None:
        anchor = span.mean(axis=0)
        anchors, edges = np.outer(mixing.sum(axis=1), anchor), span - anchor
        offsets, directions = (mixing - anchors) @ points, edges @ points
        # Bases that coincide span nothing, whatever rounding has left between them.
        span_size, size = (np.sqrt(squared_norms(own).max()) for own in (directions, offsets))
        real = span_size > 1e-9 * size
        mixing = anchors + real * (offsets @ np.linalg.pinv(directions, rtol=1e-5)) @ edges
    model = Blend([member.weight_model for member in members], shares)
    return Predictor(members[0].training, mixing, members[0].scaling, model)
