"""Who is in which arm, and weights that make an arm's people resemble everyone."""

import numpy as np

from metahunt.learners.design import MANY_ROWS
from metahunt.method.balancing import entropy_balance
from metahunt.support.arrays import Array, Indices, Mask

# As shares of an arm's overall chance: below the first a chance is raised, and the second is rare.
_LEAST, _RARE = 1 / 20, 1 / 5


def chances_of_arms(columns: Array, arm: Indices) -> tuple[Array, Indices]:
    """Return (people, arms present) from a lightly penalised logistic model, and each one's arm.

    A penalty tuned at a small site would leave confounding in, and no averaging removes that.
    """
    from sklearn.linear_model import LogisticRegression  # slow to load, and a server needs none

    own = np.unique(arm, return_inverse=True)[1]
    shares = np.bincount(own) / len(own)
    if not columns.shape[1] or len(shares) == 1:
        return np.tile(shares, (len(own), 1)), own
    step = max(len(own) // MANY_ROWS, 1)
    sample = np.concatenate([np.flatnonzero(own == n)[::step] for n in range(len(shares))])
    model = LogisticRegression(solver="newton-cholesky")
    model.fit(columns[sample].astype(np.float64), own[sample])
    return np.maximum(model.predict_proba(columns), _LEAST * shares), own


def inverse_chances(columns: Array, arm: Indices) -> Array:
    """Return a weight a person, which is near one if the arms are alike."""
    chances, own = chances_of_arms(columns, arm)
    return np.asarray(np.bincount(own)[own] / len(own) / chances[np.arange(len(own)), own])


def share_without_overlap(columns: Array, arm: Indices) -> float:
    """Return the share of people whose like are rare in some arm, or 0 if that may be chance."""
    chances, own = chances_of_arms(columns, arm)
    shares = np.bincount(own) / len(own)
    gain = np.log(chances[np.arange(len(own)), own] / shares[own]).sum()
    is_real = gain > columns.shape[1] * (len(shares) - 1)  # by Akaike's criterion
    return float(is_real * (chances < _RARE * shares).any(axis=1).mean())


def balanced(columns: Array, arm: Indices, members: Mask, exposure: Array) -> Array:
    """Return weights for one arm's `members`, under which their columns average as everyone's.

    Where only a handful could carry that balance, the inverse chances stand as they are.
    """
    weights = (inverse_chances(columns, arm) * exposure)[members]
    weights /= weights.sum()
    if not columns.shape[1]:
        return weights
    moments = columns[members] - np.average(columns, axis=0, weights=exposure)
    tilted = entropy_balance(weights, moments, 0.5 / len(weights))
    return tilted if tilted @ tilted < 3 * weights @ weights else weights
