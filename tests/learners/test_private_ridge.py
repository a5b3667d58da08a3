"""The bound on one person's influence, and the noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metahunt.learners import private_ridge
from metahunt.protocol.analysis.question import Feature

SPECS = [Feature(range=(18, 90)), Feature(levels=["a", "b"]), Feature(levels=["a", "b", "c"])]


def influence(person, response):
    others = np.array([[30.5, 0, 2], [np.nan, 1, np.nan]]), np.array([0.3, -0.9])
    before = private_ridge.exact_sums(*others, SPECS, [0])
    joined = np.vstack([others[0], person]), np.append(others[1], response)
    after = private_ridge.exact_sums(*joined, SPECS, [0])
    return {name: np.abs(after[name] - before[name]).sum() for name in after}


@given(
    st.floats(), st.sampled_from([0, 1, np.nan]), st.sampled_from([0, 2, np.nan]), st.floats(-9, 9)
)
def test_no_person_moves_a_sum_by_more_than_its_sensitivity(age, sex, ward, response):
    bounds = private_ridge.sensitivities(SPECS, [0])
    assert all(moved <= bounds[n] for n, moved in influence([age, sex, ward], response).items())


def test_the_most_extreme_person_reaches_every_sensitivity():
    assert influence([90, 0, 1], -1) == private_ridge.sensitivities(SPECS, [0])


def test_the_noise_is_laplace_of_the_scale_that_epsilon_needs():
    noise = private_ridge.add_noise(np.full(5000, 7.0), 1000, 0.5) - 7
    # OpenDP cannot be seeded. Both bounds are seven standard errors wide.
    assert np.abs(noise).mean() == pytest.approx(2000, rel=0.1)
    assert abs(noise.mean()) < 280
