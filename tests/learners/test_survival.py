"""Risks by a time, from censored people."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from metahunt.learners.survival import chance_of_follow_up, pseudo_risks

TIMES = np.array([2.0, 5, 9])


def kaplan_meier(days, died):
    def hazard(day):
        return np.sum(died & (days == day)) / np.sum(days >= day)

    return [1 - np.prod([1 - hazard(day) for day in set(days[days <= by])]) for by in TIMES]


@pytest.mark.parametrize("seed", range(3))
def test_pseudo_risks_average_to_kaplan_meiers_risk_though_days_tie(seed):
    random = np.random.default_rng(seed)
    days, died = random.integers(0, 12, 60).astype(float), random.random(60) < 0.6
    assert_allclose(pseudo_risks(days, died, TIMES).mean(axis=0), kaplan_meier(days, died))


def test_without_censoring_a_pseudo_risk_is_the_persons_own_status():
    days, died = np.arange(12.0), np.ones(12, bool)
    assert_allclose(pseudo_risks(days, died, TIMES), days[:, None] <= TIMES, atol=1e-12)
    assert_allclose(chance_of_follow_up(days, died, TIMES), 1)
