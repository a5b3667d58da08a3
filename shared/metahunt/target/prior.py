"""How far a new site's true coefficients may lie from the prediction.

That is the held-out residuals' covariance, less their sampling error. Small sites cannot determine
a whole matrix. So each of a few groups of directions gets one variance, and the rest of the matrix
counts only as far as it stands out from its own noise.
"""

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtri, stdtrit

from metahunt.support.arrays import Array, Indices, Mask

LEVEL, PATTERN, LINES, BENDS = range(4)


def directions(gram: Array, predicted: Array, bends: Mask, n_arms: int) -> tuple[Array, Indices]:
    """Return directions as columns, orthonormal under `gram`, and the group of each.

    They are the level, the `predicted` pattern, the other lines and the bends. Each is had once for
    all arms together, and then for their differences.
    """
    root, size = np.linalg.cholesky(gram).T, len(gram)
    candidates = [(LEVEL, np.eye(size)[0]), (PATTERN, np.r_[0, predicted[1:]])]
    order = np.argsort(bends, kind="stable")
    candidates += [(BENDS if bends[j] else LINES, np.eye(size)[j]) for j in order]
    found, groups = np.empty((size, 0)), list[int]()
    for group, candidate in candidates:
        rest = own = root @ candidate
        for _ in range(2):  # once leaves rounding that is not orthogonal
            rest = rest - found @ (found.T @ rest)
        if len(groups) < size and rest @ rest > 1e-14 * (own @ own):
            found, groups = np.column_stack([found, rest / np.linalg.norm(rest)]), [*groups, group]
    of_arms = helmert(n_arms, full=True).T
    is_difference = np.arange(n_arms).repeat(size) > 0
    axes = np.kron(of_arms, np.linalg.solve(root, found))
    return axes, np.tile(groups, n_arms) + 4 * is_difference


def between_sites(
    residuals: Array,
    noise: Array,
    counts: Mask,
    groups: Indices,
    usual: Array,
    of_prediction: Array,
) -> Array:
    """Return the covariance of the true residuals.

    `residuals` (m, d) and the sites' curves `noise` (m, R, d) are along the directions. `counts`
    (m, d) says which residuals are evidence, and `usual` (m,) is each site's variance by its size.
    A held-out residual also holds the error `of_prediction` (d, d), which is taken out too.
    """
    variances = np.square(noise).sum(axis=1) + np.diag(of_prediction)
    diagonal, weights = np.zeros(len(groups)), np.zeros(residuals.shape)
    for group in np.unique(groups):
        own = groups == group
        sites = np.asarray(counts[:, own].all(axis=1))
        sites = sites if sites.sum() >= 3 else np.ones(len(sites), bool)
        excess = (residuals**2 - variances)[sites][:, own].mean(axis=1)
        errors = variances[sites][:, own].mean(axis=1)
        # A site's own error goes with its few events, so only a far larger one sets its weight.
        scale = usual[sites] * (errors.sum() / usual[sites].sum())
        noise_scale = np.maximum(scale, errors / 3)
        diagonal[own], shares = _group_variance(excess, noise_scale, int(own.sum()))
        weights[np.ix_(sites, own)] = shares[:, None]
    return _with_real_structure(diagonal, residuals, noise, np.sqrt(weights), of_prediction)


def _group_variance(excess: Array, errors: Array, size: int) -> tuple[float, Array]:
    """Return the variance, raised by its own uncertainty, and the sites' shares in it."""
    floor = 1e-6 * max(np.abs(excess).mean(), errors.mean()) or 1e-30
    variance = max(float(excess.mean()), floor)
    for _ in range(5):
        shares = (variance + errors + 0.1 * np.median(errors)) ** -2.0
        shares /= shares.sum()
        variance = max(float(shares @ excess), floor)
    by_theory = 2 / size * shares**2 @ (variance + errors) ** 2
    error = np.sqrt(max(by_theory, shares**2 @ (excess - shares @ excess) ** 2))
    sites = 1 / (shares @ shares)
    # Few sites say little of a variance. The part that is not noise gets a t law's wider tails.
    widening = (stdtrit(max(sites * min(size, 2) - 2, 2), 0.975) / ndtri(0.975)) ** 2
    return float(widening * np.hypot(variance, error / np.sqrt(size))), shares


def _with_real_structure(
    diagonal: Array, residuals: Array, noise: Array, roots: Array, of_prediction: Array
) -> Array:
    """Shrink the departures from `diagonal` by Ledoit and Wolf's rule. Half of it stays."""
    scaled, curves = residuals * roots, noise * roots[:, None]
    moments = scaled.T @ scaled - np.einsum("ird,ire->de", curves, curves, optimize=True)
    chance = np.square(np.square(scaled).sum(axis=1)).sum()
    departures = moments - of_prediction - np.diag(diagonal)
    real = max(1 - chance / max(np.square(departures).sum(), 1e-300), 0.0)
    unit = np.sqrt(np.outer(diagonal, diagonal))
    values, axes = np.linalg.eigh(np.eye(len(diagonal)) + real * departures / unit)
    return np.asarray((axes * values.clip(0.5)) @ axes.T * unit)
