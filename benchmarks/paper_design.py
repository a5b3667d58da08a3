"""The simulation design of Shi, Imai and Zhang (arXiv:2604.23847)."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import norm
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from metahunt.support.arrays import Array, Indices

PEOPLE = 200
TREES = 100
COEFFICIENTS = np.array([[1, -1, -1, 1], [2, 1, -1, -1], [0, 4, 0, 0], [1, 0, -3, 0]])


def bases(x: Array) -> Array:
    return np.array([-2 * x + 3, x**2 / 4, 10 * np.sin(x / 3), -2 * np.abs(x + 4)])


def draw_sites(n_sites: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the sites' covariates (m, 3) and true weights (m, 4)."""
    covariates = random.normal(size=(n_sites, 3))
    concentrations = 20 * np.exp(COEFFICIENTS[0] + covariates @ COEFFICIENTS[1:])
    return covariates, np.array([random.dirichlet(row) for row in concentrations])


def grid(n_points: int) -> Array:
    """Quantiles of the people's distribution: what the paper's random grid tends to."""
    return np.asarray(norm.ppf((np.arange(n_points) + 0.5) / n_points, scale=5))


def draw_people(weights: Array, random: np.random.Generator) -> tuple[Array, Array]:
    x = random.normal(0, 5, PEOPLE)
    return x, weights @ bases(x) + random.normal(0, 5, PEOPLE)


def forest(x: Array, y: Array, samples: Iterable[Indices], points: Array) -> Array:
    """Return what RandomForestRegressor(min_samples_leaf=5) predicts from these bootstrap samples.

    That class spends most of its time copying and checking trees, and the study needs two million.
    """
    tree = DecisionTreeRegressor(min_samples_leaf=5, random_state=np.random.RandomState(0))
    people, places = (column[:, None].astype(np.float32) for column in (x, points))
    predictions = []
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for sample in samples:
            tree.fit(people, y, np.bincount(sample, minlength=len(y)), check_input=False)
            predictions.append(tree.tree_.predict(places)[:, 0])
    return np.asarray(np.mean(predictions, axis=0))


def forest_sites(run: int, n_sites: int, n_points: int) -> dict[str, Array]:
    """Return one run's covariates, true weights, and functions as each site's forest sees them."""
    random = np.random.default_rng([1, run])
    covariates, weights = draw_sites(n_sites, random)
    functions, points = [], grid(n_points)
    for site in weights:
        samples = random.integers(PEOPLE, size=(TREES, PEOPLE))
        functions.append(forest(*draw_people(site, random), samples, points))
    return {"covariates": covariates, "weights": weights, "functions": np.array(functions)}
