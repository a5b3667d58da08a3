"""The simulation design of Shi, Imai and Zhang (arXiv:2604.23847, section 6.1)."""

import numpy as np

from metahunt.arrays import Array

COEFFICIENTS = np.array([[1, -1, -1, 1], [2, 1, -1, -1], [0, 4, 0, 0], [1, 0, -3, 0]])


def bases(x: Array) -> Array:
    return np.array([-2 * x + 3, x**2 / 4, 10 * np.sin(x / 3), -2 * np.abs(x + 4)])


def draw_sites(n_sites: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the sites' covariates (m, 3) and true weights (m, 4)."""
    covariates = random.normal(size=(n_sites, 3))
    concentrations = 20 * np.exp(COEFFICIENTS[0] + covariates @ COEFFICIENTS[1:])
    return covariates, np.array([random.dirichlet(row) for row in concentrations])
