"""A level far from all others, whatever the cause."""

import numpy as np
from scipy.special import logit

from metahunt.answers.doubts.others import predicted, ruled_out, typical
from metahunt.answers.doubts.readings import Reading
from metahunt.support.arrays import Array, Mask

_LEVEL = 0.005  # on each side
_BETWEEN = 1  # the scale of the prior on how far honest sites' logs or logits differ
_MATERIAL_ODDS, _MATERIAL_RATIO = 5, 3.5


def logits_of(risks: Array, sizes: Array | None) -> Array:
    """One event and one person without are added, so that no risk is infinitely far."""
    people = 100 if sizes is None else sizes
    return np.asarray(logit((risks.clip(0, 1) * people + 1) / (people + 2)))


def outlying_risks(risks: Reading, among: Mask, tries: int) -> list[int]:
    # Without curves nothing shows where a site's line has run far beyond its people.
    among = among & ~np.isnan(risks.curves[:, 0, 0])
    logits = logits_of(risks.level.values, risks.sizes)
    usual = typical(logits, among)
    # The variance of a logit, between the site's risk and the others'.
    at_usual, midway = (1 / (2 + 2 * np.cosh(own)) for own in (usual, (usual + logits) / 2))
    variances = risks.level.variances / at_usual / np.fmin(midway, at_usual)
    is_suspect = np.abs(logits - usual) > np.log(_MATERIAL_ODDS)
    return _outlying(logits - usual, variances, risks, among, is_suspect, _LEVEL / tries)


def outlying_sizes(mean: Reading, among: Mask) -> list[int]:
    """A high mean is judged by its log, and a low one as it is: each where it looks the nearer."""
    usual = typical(mean.level.values, among)
    ratios, variances = mean.level.values / usual, mean.level.variances / usual**2
    raised = np.fmax(ratios, np.sqrt(variances).clip(0.1, 1))  # a mean of zero has no log
    of_logs = variances / (raised * np.fmax(raised, 1))
    high = _outlying(np.log(raised), of_logs, mean, among, ratios > _MATERIAL_RATIO, _LEVEL)
    low = _outlying(ratios - 1, variances, mean, among, ratios < 1 / _MATERIAL_RATIO, _LEVEL)
    return high + low


def _outlying(
    numbers: Array, variances: Array, reading: Reading, among: Mask, is_suspect: Mask, level: float
) -> list[int]:
    def surprise(rest: Mask) -> Array:
        law = predicted(numbers, variances, reading.sizes, rest, _BETWEEN)
        return np.where(is_suspect, law.surprise(numbers, np.sign(numbers)), np.nan)

    return ruled_out(surprise, among, level) if is_suspect.any() else []
