"""Ridge regression for many rows, from sums over them. The rows are never copied whole."""

from collections.abc import Iterator, Sequence

import numpy as np

from metahunt.support.arrays import Array, Indices

_BLOCK = 2_000  # so many rows stay in the processor's cache


def sums_of(columns: Array, outcome: Array, rows: Indices) -> Array:
    """Return the sums of products of one, the outcome and the columns. Those of groups add up.

    All but the first should be near zero on average, or centring them later would lose digits.
    """
    sums = np.zeros((2 + columns.shape[1],) * 2)
    block = np.ones((_BLOCK, len(sums)))
    for own in _blocks(rows):
        part = block[: len(own)]
        part[:, 1], part[:, 2:] = outcome[own], columns[own]
        sums += part.T @ part
    return sums


def best_ridge(sums: Array, scales: Sequence[Array], penalties: Array) -> Array:
    """Return the intercept and the slopes, at the best of the columns' `scales` and `penalties`.

    No row has much leverage, so generalised cross-validation stands for leaving one out.
    """
    count, means = sums[0, 0], sums[0, 1:] / sums[0, 0]
    centred = sums[1:, 1:] - count * np.outer(means, means)
    total, pull, gram = centred[0, 0], centred[0, 1:], centred[1:, 1:]
    fits = []
    for scale in scales:
        spreads, axes = np.linalg.eigh(gram * np.outer(scale, scale))
        along = axes.T @ (pull * scale)
        for penalty in penalties:
            slopes = along / (spreads + penalty)
            error = total - slopes @ (2 * along - spreads * slopes)
            freedom = count - 1 - np.sum(spreads / (spreads + penalty))
            fits.append((error / freedom**2, scale * (axes @ slopes)))
    best = min(fits, key=lambda fit: fit[0])[1]
    return np.asarray(np.r_[means[0] - means[1:] @ best, best])


def predicted(coefficients: Array, columns: Array, rows: Indices) -> Array:
    parts = [columns[own] @ coefficients[1:] for own in _blocks(rows)]
    return np.asarray(coefficients[0] + np.concatenate(parts))


def _blocks(rows: Indices) -> Iterator[Indices]:
    return (rows[start : start + _BLOCK] for start in range(0, max(len(rows), 1), _BLOCK))
