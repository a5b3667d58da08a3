"""Weights as a softmax of scores that are linear in the covariates, or in a kernel's features."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist, pdist

from metahunt.support.arrays import Array

_MOST_LANDMARKS = 300
_WIDTHS = (0.5, 1.0, 2.0, 4.0)  # in median distances


def softmax(scores: Array) -> Array:
    raised: Array = np.exp(scores - np.maximum.reduce(scores, -1, keepdims=True))
    raised /= np.add.reduce(raised, -1, keepdims=True)
    return raised


@dataclass(frozen=True)
class LinearSoftmax:
    """`slopes` is (p, K). `penalty` is the ridge under which they were fitted."""

    intercept: Array
    slopes: Array
    penalty: float

    def predict(self, covariates: Array) -> Array:
        return softmax(self.intercept + covariates @ self.slopes)


@dataclass(frozen=True)
class KernelSoftmax:
    """`scores` is linear in a site's Gaussian similarities to the `landmarks`."""

    landmarks: Array
    width: float
    scores: LinearSoftmax

    def predict(self, covariates: Array) -> Array:
        return self.scores.predict(gaussian_kernel(covariates, self.landmarks, self.width))


@dataclass(frozen=True)
class KernelFeatures:
    """`columns` are centred features of the sites, on which a ridge is the kernel's own norm."""

    columns: Array
    landmarks: Array
    width: float
    centre: Array
    rotation: Array

    def model(self, intercept: Array, slopes: Array, penalty: float) -> KernelSoftmax:
        scores = LinearSoftmax(intercept - self.centre @ slopes, self.rotation @ slopes, penalty)
        return KernelSoftmax(self.landmarks, self.width, scores)


def kernel_features(covariates: Array, most: int) -> Iterator[KernelFeatures]:
    """Yield, for each candidate width, up to `most` leading Nyström features."""
    landmarks = spread_out(covariates, _MOST_LANDMARKS)
    for width in median_distance(landmarks) * np.array(_WIDTHS):
        values, vectors = np.linalg.eigh(gaussian_kernel(landmarks, landmarks, width))
        # A cut between equal eigenvalues would make the features depend on the order of sites.
        floor = max(1e-8 * values[-1], values[-most - 1] * (1 + 1e-6) if most < len(values) else 0)
        rotation = vectors[:, values > floor] / np.sqrt(values[values > floor])
        columns = gaussian_kernel(covariates, landmarks, width) @ rotation
        centre = columns.mean(axis=0)
        yield KernelFeatures(columns - centre, landmarks, float(width), centre, rotation)


def gaussian_kernel(first: Array, second: Array, width: float) -> Array:
    return np.asarray(np.exp(-cdist(first, second, "sqeuclidean") / (2 * width**2)))


def median_distance(points: Array) -> float:
    """Return the median distance between points that differ, or 1 if none do."""
    distances = pdist(points)
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def spread_out(points: Array, most: int) -> Array:
    """Return all points, or `most` of them at even steps in their distance from the origin."""
    if len(points) <= most:
        return points
    order = np.lexsort([*points.T, np.linalg.norm(points, axis=1).round(9)])
    return np.asarray(points[order[np.linspace(0, len(points) - 1, most).astype(int)]])


def whitening(covariates: Array) -> Array:
    """Return a map from centred covariates onto uncorrelated columns of unit variance."""
    _, lengths, directions = np.linalg.svd(covariates, full_matrices=False)
    real = lengths > 1e-7 * lengths.max(initial=0)
    return np.asarray(directions[real].T / lengths[real] * np.sqrt(len(covariates)))


def canonical(*tables: Array) -> list[Array]:
    """Round and sort the sites' rows, for fits that would amplify last digits and their order."""
    rounded = [table.round(6) for table in tables]
    order = np.lexsort(np.hstack(rounded).T[::-1])
    return [table[order] for table in rounded]
