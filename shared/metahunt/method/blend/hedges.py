"""Cautious members: for each principal component, ridge regressions averaged by their evidence.

Half of the prior says that the covariates do not matter. So a component that they do not explain
stays at the sites' mean, however well they explain another.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from metahunt.method.blend.components import Components
from metahunt.method.paper.step4_regress.softmax import gaussian_kernel, kernel_features, softmax
from metahunt.support.arrays import Array

# The prior variance of one direction's effect, in units of the residual variance.
_SIGNALS = np.array([0.03, 0.1, 0.3, 1, 3, 10])
_KERNEL_SIGNALS = np.array([0.1, 0.3, 1, 3, 10, 30, 100])
_LARGEST_SUBSET = 3
_MOST_SUBSETS = 500
_MOST_FEATURES = 100


@dataclass(frozen=True)
class ComponentModel:
    """Scores that are linear in the covariates, or in similarities to `landmarks` at `widths`.

    They are held within those of the training sites, so that a far target gets no wild function.
    """

    landmarks: Array
    widths: Array
    intercept: Array
    slopes: Array
    low: Array
    high: Array

    def predict(self, covariates: Array) -> Array:
        """Return the weight of the centre, which is one, and then the components' scores."""
        kernels = [gaussian_kernel(covariates, self.landmarks, width) for width in self.widths]
        scores = self.intercept + np.hstack(kernels or [covariates]) @ self.slopes
        return np.column_stack([np.ones(len(covariates)), scores.clip(self.low, self.high)])


@dataclass(frozen=True)
class RidgeFamily:
    """Ridge regressions on (designs, n, q) columns, each at every prior variance in `signals`."""

    evidence: Array
    rotation: Array
    shrinkage: Array
    along: Array

    def slopes(self, posterior: Array) -> Array:
        """Return (designs, q, components), under a (designs, signals, components) posterior."""
        return np.asarray(self.rotation @ (self.shrinkage.mT @ posterior * self.along))


def ridge_family(grams: Array, products: Array, signals: Array, sites: Components) -> RidgeFamily:
    """`evidence` is the log Bayes factor against no effect, with the residual variance unknown."""
    values, rotation = np.linalg.eigh(grams)
    along = rotation.mT @ products
    gains = signals[:, None] * np.maximum(values, 0)[:, None]
    shrinkage = signals[:, None] / (1 + gains)
    explained = shrinkage @ along**2 / (sites.precision @ sites.scores**2)
    fit = -(len(sites.scores) - 1) / 2 * np.log(np.maximum(1 - explained, 1e-12))
    evidence = fit - np.log1p(gains).sum(axis=2, keepdims=True) / 2
    return RidgeFamily(evidence, rotation, shrinkage, along)


def subset_hedge(sites: Components) -> ComponentModel:
    """Average linear models on each few covariates, and on all of them."""
    n_columns = sites.covariates.shape[1]
    mean, gram, products = _moments(sites.covariates, sites)
    small = [k for k in range(1, _LARGEST_SUBSET + 1) if math.comb(n_columns, k) <= _MOST_SUBSETS]
    sizes = sorted({k for k in (*small, n_columns) if 0 < k <= n_columns})
    subsets = [np.array(list(combinations(range(n_columns), size))) for size in sizes]
    families = [
        ridge_family(gram[chosen[:, :, None], chosen[:, None]], products[chosen], _SIGNALS, sites)
        for chosen in subsets
    ]
    slopes = np.zeros_like(products)
    for chosen, part in zip(subsets, _averaged_slopes(families), strict=True):
        np.add.at(slopes, chosen, part)
    return _model(sites, np.empty((0, n_columns)), [], -mean @ slopes, slopes)


def kernel_hedge(sites: Components) -> ComponentModel:
    """Average Gaussian-process regressions of several widths."""
    bases = list(kernel_features(sites.covariates, _MOST_FEATURES))
    means, families = [], []
    for features in bases:
        mean, gram, products = _moments(features.columns, sites)
        variance = np.trace(gram) / len(sites.scores) or 1.0
        families.append(ridge_family(gram[None], products[None], _KERNEL_SIGNALS / variance, sites))
        means.append(features.centre + mean)
    parts = [part[0] for part in _averaged_slopes(families)]
    intercept = -np.concatenate(means) @ np.vstack(parts)
    slopes = np.vstack([base.rotation @ part for base, part in zip(bases, parts, strict=True)])
    return _model(sites, bases[0].landmarks, [base.width for base in bases], intercept, slopes)


def _moments(columns: Array, sites: Components) -> tuple[Array, Array, Array]:
    mean = sites.centre @ columns
    weighted = (columns - mean).T * sites.precision
    return mean, weighted @ (columns - mean), weighted @ sites.scores


def _averaged_slopes(families: list[RidgeFamily]) -> list[Array]:
    """Give no effect half of the prior, and share the rest evenly by family and then within it."""
    if not families:
        return []
    odds = [
        family.evidence - np.log(len(families) * math.prod(family.evidence.shape[:2]))
        for family in families
    ]
    flat = [part.reshape(math.prod(part.shape[:2]), -1) for part in odds]
    posterior = softmax(np.vstack([*flat, np.zeros_like(flat[0][:1])]).T).T
    shares = np.split(posterior, np.cumsum([len(part) for part in flat]))
    pairs = zip(families, shares, strict=False)
    return [family.slopes(share.reshape(family.evidence.shape)) for family, share in pairs]


def _model(
    sites: Components, landmarks: Array, widths: list[float], intercept: Array, slopes: Array
) -> ComponentModel:
    low, high = sites.scores.min(axis=0), sites.scores.max(axis=0)
    return ComponentModel(landmarks, np.array(widths), intercept, slopes, low, high)
