"""Another processor must find the same fit, or nobody could verify it."""

from dataclasses import replace

import numpy as np
import pytest

from metahunt.method.sites.checks import check_sites
from metahunt.method.sites.extrapolation import find_guesswork, rests_on_rounding


def sites_with(n_points, order=slice(None)):
    """The `order` of curves means nothing, but moves rounding as another processor would."""
    random = np.random.default_rng(0)
    curves = random.normal(size=(7, 32, n_points)) * np.geomspace(1, 9, n_points)
    curves += 3 * random.normal(size=(7, 32, 1))
    curves[:, :, -1] *= random.uniform(1, 6, (7, 1))
    return check_sites(np.empty((7, 0)), curves[:, 0] / 9, None, None, None, curves[:, order])


def corrections(sites):
    (found,) = find_guesswork(sites)
    assert len(found.owners)
    return found.probes.T @ found.shapes


def test_on_a_small_grid_a_fit_is_the_same_however_its_curves_are_rounded():
    old = [sites_with(4, order) for order in (slice(None), slice(None, None, -1))]
    new = [replace(own, borrowed=np.zeros((7, 1), bool)) for own in old]
    assert corrections(new[0]) == pytest.approx(corrections(new[1]), rel=1e-6)
    assert corrections(old[0]) != pytest.approx(corrections(old[1]), rel=1e-4)
    assert [rests_on_rounding(own) for own in (old[0], new[0], sites_with(30))] == [1, 0, 0]
