"""Simulated sites whose functions mix three known bases."""

import numpy as np
from hypothesis import strategies as st
from scipy.special import softmax

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
GRID = np.linspace(-1, 1, 12)
BASES = np.array([3 + 2 * GRID, 4 * GRID**2 - 3, 3 * np.sin(3 * GRID)])


def simulate(n_sites, seed=0, noise=0.1):
    random = np.random.default_rng(seed)
    W = random.normal(size=(n_sites, 2))
    means = softmax(W @ [[1.5, -1, 0], [0, 1, -1.5]], axis=1)
    weights = np.array([random.dirichlet(20 * mean + 0.1) for mean in means])
    return W, weights @ BASES + random.normal(0, noise, (n_sites, len(GRID)))
