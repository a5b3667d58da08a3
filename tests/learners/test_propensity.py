"""Weights that make an arm's people resemble everyone."""

import numpy as np
import pytest
from scipy.special import expit

from metahunt.learners.propensity import balanced, share_without_overlap


def treated_by_sickness(pull):
    random = np.random.default_rng(0)
    sick = random.normal(size=(2000, 1))
    return sick, (random.random(2000) < expit(pull * sick[:, 0])).astype(np.intp)


@pytest.mark.parametrize("number", [0, 1])
def test_a_balanced_arm_has_everyones_mean(number):
    sick, arm = treated_by_sickness(1)
    own = sick[members := arm == number, 0]
    assert abs(own.mean() - sick.mean()) > 0.3
    weights = balanced(sick, arm, members, np.ones(2000))
    assert weights @ own == pytest.approx(sick.mean(), abs=0.01)


def test_the_share_without_overlap_is_that_of_the_true_chances():
    sick, arm = treated_by_sickness(3)
    rare = np.mean(np.abs(expit(3 * sick) - 0.5) > 0.4)  # under a fifth of an arm's half
    assert share_without_overlap(sick, arm) == pytest.approx(rare, abs=0.05)
    assert share_without_overlap(*treated_by_sickness(0)) == 0
