"""A reversed event mirrors a risk about a half, and swapped arms mirror an effect about zero."""

import numpy as np

from metahunt.answers.doubts.others import predicted, ruled_out, typical
from metahunt.answers.doubts.outliers import logits_of
from metahunt.answers.doubts.readings import Reading
from metahunt.support.arrays import Array, Mask

# The prior odds that a consortium has such a site. One is named if that is then the likelier.
# Of normal consortia with the least favourable mean and τ, about 4% then have an honest one named.
_PRIOR = 0.2


def reversed_sites(risks: Reading, among: Mask) -> list[int]:
    # Risks differ between sites by odds, and the logit keeps the mirror at a half.
    logits = logits_of(risks.surest_level.values, risks.sizes)
    variances = risks.surest_level.variances * typical(2 + 2 * np.cosh(logits), among) ** 2
    return _mirrored(risks, logits, variances, among, _PRIOR)


def swapped_sites(effects: Reading, among: Mask, tries: int) -> list[int]:
    return _mirrored(effects, *effects.surest_level, among, _PRIOR / tries)


def _mirrored(
    reading: Reading, levels: Array, variances: Array, among: Mask, prior: float
) -> list[int]:
    """Weigh a site's mirror image against the site itself, by its level and by its shape."""

    def log_odds(rest: Mask) -> Array:
        found = np.zeros(len(rest))
        for numbers, own in ((levels, variances), _along_the_others(reading, rest)):
            law = predicted(numbers, own, reading.sizes, rest)
            found += np.nan_to_num(law.log_density(-numbers) - law.log_density(numbers))
        return found

    return ruled_out(log_odds, among & np.isfinite(levels), prior)


def _along_the_others(reading: Reading, among: Mask) -> tuple[Array, Array]:
    """Return how far each site's shape follows that of the others, and the variance of that.

    Each site has one vote on that shape, so that a large wrong site cannot turn it round.
    """
    lengths = np.sqrt(reading.shapes**2 @ reading.weights)
    has_shape = lengths > 1e-6 * np.abs(reading.values).max()
    votes = reading.shapes / np.where(among & has_shape, lengths, np.inf)[:, None]
    others = votes.sum(axis=0) - votes
    others -= np.einsum("ip,ip->i", others, reading.shares)[:, None]
    weights = others * reading.shares / np.sqrt(others**2 @ reading.weights)[:, None]
    slopes = np.einsum("ip,ip->i", reading.shapes, weights)
    variances = np.square(reading.errors(weights)).sum(axis=1)
    return np.where(has_shape, slopes, np.nan), reading.cautious(variances)
