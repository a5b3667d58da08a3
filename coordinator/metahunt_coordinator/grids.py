"""Drawing a grid from the features' declared ranges and levels."""

import numpy as np

from metahunt.protocol.grid import Grid
from metahunt.protocol.question import Feature


def draw_grid(features: dict[str, Feature], size: int) -> Grid:
    """Return a Latin hypercube: each feature evenly covered, and paired at random with the others.

    The same features and size always give the same grid.
    """
    random = np.random.RandomState(0)
    points: dict[str, list[float] | list[str]] = {}
    for name, feature in features.items():
        order = random.permutation(size) if points else np.arange(size)
        if feature.levels:
            points[name] = [feature.levels[i * len(feature.levels) // size] for i in order]
        elif feature.range:
            points[name] = np.linspace(*feature.range, size)[order].tolist()
    return Grid(points=points, drawn=True)
