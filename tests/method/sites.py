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


RARE = np.arange(len(GRID)) >= 9


def with_errors(n_sites, seed=0, tau=0.2, every=1):
    """Return `fit`'s arguments and the true functions. Only each `every`-th site has `RARE`."""
    random = np.random.default_rng(seed)
    W, sizes = random.normal(size=(n_sites, 1)), random.integers(50, 400, n_sites)
    truths = BASES[0] + W / 2 + random.normal(0, tau, (n_sites, 1)) * (1 + RARE)
    noise = random.normal(size=(n_sites, 33, len(GRID))) * 6 / np.sqrt(sizes)[:, None, None]
    F = np.where(np.outer(np.arange(n_sites) % every, RARE), np.nan, truths + noise[:, 0])
    return {"W": W, "F": F, "sample_sizes": sizes, "errors": noise[:, 1:] / np.sqrt(32)}, truths
