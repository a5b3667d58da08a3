"""The simulation design of Shi, Imai and Zhang (arXiv:2604.23847)."""

import numpy as np
from scipy.stats import norm
from sklearn import config_context
from sklearn.ensemble import RandomForestRegressor

from metahunt.arrays import Array

PEOPLE = 200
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


def forest_sites(run: int, n_sites: int, n_points: int) -> dict[str, Array]:
    """Return one run's covariates, true weights, and functions as each site's forest sees them."""
    random = np.random.default_rng([1, run])
    covariates, weights = draw_sites(n_sites, random)
    functions = []
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for site in weights:
            x, y = draw_people(site, random)
            forest = RandomForestRegressor(min_samples_leaf=5, random_state=run).fit(x[:, None], y)
            functions.append(forest.predict(grid(n_points)[:, None]))
    return {"covariates": covariates, "weights": weights, "functions": np.array(functions)}
