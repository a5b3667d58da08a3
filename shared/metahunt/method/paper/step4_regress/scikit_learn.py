"""Weight models that scikit-learn fits. They regress the weights themselves.

scikit-learn is imported on use, since it takes a second and the default model does without it.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from metahunt.errors import InputError
from metahunt.method.paper.step4_regress.softmax import canonical
from metahunt.support.arrays import Array, Indices

_TREES = 100
_SITES_A_LEAF = 3
_HIDDEN_UNITS = 8
_NETWORK_PENALTIES = (10.0, 1.0, 0.1)
_NETWORK_FOLDS = 3


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees in one list. `children` is (nodes, 2); a leaf is its own child."""

    roots: Indices
    children: Indices
    feature: Indices
    threshold: Array
    value: Array

    def predict(self, covariates: Array) -> Array:
        rounded = covariates.astype(np.float32)  # as scikit-learn does before it compares
        nodes = np.tile(self.roots, (len(covariates), 1))
        while True:
            right = np.take_along_axis(rounded, self.feature[nodes], 1) > self.threshold[nodes]
            following = self.children[nodes, right.astype(np.intp)]
            if np.array_equal(following, nodes):
                return onto_simplex(self.value[nodes].mean(axis=1))
            nodes = following


@dataclass(frozen=True)
class Network:
    """One hidden layer of tanh units."""

    hidden: Array
    hidden_bias: Array
    output: Array
    output_bias: Array
    penalty: float

    def predict(self, covariates: Array) -> Array:
        units = np.tanh(covariates @ self.hidden + self.hidden_bias)
        return onto_simplex(units @ self.output + self.output_bias)


@dataclass(frozen=True)
class OwnRegressor:
    """A user's fitted regressor. It is no plain data, so it cannot be stored."""

    regressor: Any

    def predict(self, covariates: Array) -> Array:
        predicted = np.asarray(self.regressor.predict(covariates), dtype=np.float64)
        if not np.isfinite(predicted).all():
            raise InputError("The weight_model predicted NaN or infinity. Give another regressor.")
        return onto_simplex(predicted)


def fit_forest(covariates: Array, weights: Array, seed: int) -> Forest:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(_TREES, min_samples_leaf=_SITES_A_LEAF, random_state=seed)
    return forest_arrays(forest.fit(*canonical(covariates, weights)))


def forest_arrays(forest: Any) -> Forest:
    trees = [member.tree_ for member in forest.estimators_]
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
    return Forest(
        roots=roots,
        children=np.concatenate(children),
        feature=np.concatenate([np.maximum(tree.feature, 0) for tree in trees]),
        threshold=np.concatenate([tree.threshold for tree in trees]),
        value=np.concatenate([tree.value[:, :, 0] for tree in trees]),
    )


def fit_network(covariates: Array, weights: Array, seed: int) -> Network:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    covariates, weights = canonical(covariates, weights)
    folds = np.arange(len(weights)) % _NETWORK_FOLDS

    def fit(penalty: float, sites: Any) -> Network:
        network = MLPRegressor(
            hidden_layer_sizes=[_HIDDEN_UNITS],
            activation="tanh",
            solver="lbfgs",
            alpha=penalty,
            max_iter=500,
            random_state=seed,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(covariates[sites], weights[sites])
        (hidden, output), (hidden_bias, output_bias) = network.coefs_, network.intercepts_
        return Network(hidden, hidden_bias, output, output_bias, penalty)

    def error(penalty: float) -> float:
        held_out = np.empty_like(weights)
        for fold in np.unique(folds):
            held_out[folds == fold] = fit(penalty, folds != fold).predict(covariates[folds == fold])
        return float(np.mean((held_out - weights) ** 2))

    return fit(min(_NETWORK_PENALTIES, key=error), slice(None))


def fit_own(covariates: Array, weights: Array, regressor: Any) -> OwnRegressor:
    from sklearn.base import clone
    from sklearn.multioutput import MultiOutputRegressor
    from sklearn.utils import get_tags

    if not get_tags(regressor).target_tags.multi_output:
        regressor = MultiOutputRegressor(regressor)
    return OwnRegressor(clone(regressor).fit(*canonical(covariates, weights)))


def onto_simplex(points: Array) -> Array:
    """Return the nearest weights that are not negative and sum to one."""
    points = points - points.max(axis=1, keepdims=True)  # keeps far points from losing digits
    excess = np.cumsum(np.sort(points, axis=1)[:, ::-1], axis=1) - 1
    shift = (excess / np.arange(1, points.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.asarray(np.maximum(points - shift, 0))
