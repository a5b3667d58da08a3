"""Other units multiply a column's mean and its spread alike. Other people seldom do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metahunt.answers.doubts.others import predicted, ruled_out, typical
from metahunt.answers.doubts.readings import Reading, combined
from metahunt.support.arrays import Array, Mask

_LEVEL = 0.03
_BETWEEN = 0.5  # the scale of the prior on how far honest sites' logs differ
# A factor is material from the first of these, and for a tight column, such as weight, the second.
_MATERIAL, _MATERIAL_IF_TIGHT = np.log(2.5), np.log(1.8)


@dataclass(frozen=True)
class Column:
    """Each site's mean and its variance, and the spread among its people with that of its log."""

    means: Array
    mean_variances: Array
    spreads: Array
    log_spread_variances: Array
    sizes: Array | None

    def is_a_size(self, among: Mask) -> bool:
        """Say if the means lie clear of zero, so that their ratios mean something."""
        usual = typical(self.means, among)
        scatter = 1.5 * typical(np.abs(self.means - usual), among)
        error = np.sqrt(typical(self.mean_variances, among))
        return bool(not (self.means[among] < -usual / 2).any() and usual > 2 * max(scatter, error))


def outcome_column(arms: Sequence[Reading]) -> Column:
    """The arms' precisions add up to that of all the people, however they were allocated."""
    mean = combined(arms)
    sizes = np.full(len(mean.level.values), np.nan) if mean.sizes is None else mean.sizes
    spreads = np.sqrt(sizes / sum(1 / own.own_variances for own in arms))
    noise = 1 / (1.5 * mean.curves.shape[1] * len(arms)) + 1 / sizes
    return Column(mean.level.values, mean.level.variances, spreads, noise, mean.sizes)


def rescaled_outcomes(outcome: Column, among: Mask, *, is_effect: bool, is_rate: bool) -> list[int]:
    by_mean, by_spread = _log_ratios(outcome, among)
    if not is_effect and (is_rate or outcome.is_a_size(among)):
        # Each must have moved, and together they say by how much.
        least = np.minimum(np.abs(by_mean), np.abs(by_spread)) * (by_mean * by_spread > 0)
        is_suspect = (least > _MATERIAL_IF_TIGHT) & (np.abs(by_mean + by_spread) > 2 * _MATERIAL)
        return _rescaled(outcome, among, is_suspect, [1, 0, -1], _LEVEL)
    # Few events alone make a spread small, so with no mean to go by only a large one counts.
    return _rescaled(outcome, among, by_spread > _MATERIAL, [0], _LEVEL)


def rescaled_features(feature: Column, among: Mask, tries: int) -> list[int]:
    by_mean, by_spread = _log_ratios(feature, among)
    spread = np.fmin(feature.spreads, typical(feature.spreads, among))
    # Where a number is 0 or 1, its spread follows from its mean.
    is_share = np.abs(feature.spreads**2 / (feature.means * (1 - feature.means)) - 1) < 0.5
    among = among & ~(is_share & (is_share[among].mean() > 0.5))
    if not feature.is_a_size(among):
        return _rescaled(feature, among, np.abs(by_spread) > _MATERIAL, [0], _LEVEL / tries)
    is_apart = np.abs(feature.means - typical(feature.means, among)) > 2 * spread
    is_material = np.abs(by_mean) > np.where(is_apart, _MATERIAL_IF_TIGHT, _MATERIAL)
    disagree = np.abs(by_spread / by_mean - 1) > 0.6
    return _rescaled(feature, among, is_material & ~disagree, [1], _LEVEL / tries)


def _log_ratios(column: Column, among: Mask) -> tuple[Array, Array]:
    def of(numbers: Array) -> Array:
        return np.log(np.where(numbers > 0, numbers / typical(numbers, among), np.nan))

    return of(column.means), of(column.spreads)


def _rescaled(
    column: Column, among: Mask, is_suspect: Mask, mixes: Sequence[int], level: float
) -> list[int]:
    """Each of the `mixes` estimates the factor: 1 is the mean, 0 the spread, -1 variance / mean.

    Honest sites agree best in the first for a measurement, and in the last for a count.
    """
    by_mean, by_spread = _log_ratios(column, among)
    usual = typical(column.means, among)
    of_mean = column.mean_variances / (column.means * np.fmax(column.means, usual))
    estimates = {
        1: (by_mean, of_mean),
        0: (by_spread, column.log_spread_variances),
        -1: (2 * by_spread - by_mean, 4 * column.log_spread_variances),
    }
    side = np.sign(estimates[mixes[0]][0])

    def surprise(rest: Mask) -> Array:
        each = [
            predicted(numbers, variances, column.sizes, rest, _BETWEEN).surprise(numbers, side)
            for numbers, variances in map(estimates.__getitem__, mixes)
        ]
        # Few events make both low by chance, so then the mean and the spread must each be.
        found = np.where(side > 0, np.fmax.reduce(each), np.minimum.reduce(each[:2]))
        return np.where(is_suspect, found, np.nan)

    return ruled_out(surprise, among, level / len(mixes)) if is_suspect.any() else []
