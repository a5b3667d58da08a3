"""What the learners owe the policy, and the ways that they take at small and large sites."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt.errors import InputError, PolicyError
from metahunt.learners.design import MANY_ROWS
from tests.federation import AGES, patients

MEAN = {"estimand": "mean", "treatment": None}


@pytest.fixture
def wide(site):
    """Thirty people, and twelve features. The grid shows each feature's slope."""
    names = [f"x{number}" for number in range(12)]
    grid = {"points": pd.DataFrame(np.eye(13, 12, -1), columns=names).to_dict("list")}
    site.publish(**MEAN, features={name: {} for name in names}, covariates={}, grid=grid)
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 12)), columns=names)
    return rows.assign(score=50 + rows.sum(axis=1))


def test_auto_shrinks_to_one_parameter_for_three_people(site, wide):
    review = site.check(wide)
    slopes = np.subtract(review.release.values[1:], review.release.values[0])
    assert (slopes != 0).tolist() == [True] * 9 + [False] * 3
    assert 'leaves out "x9", "x10", "x11"' in review.notes[0]


@pytest.mark.parametrize("learner", ["linear", "spline"])
def test_a_chosen_ridge_that_is_too_large_is_declined(site, wide, learner):
    with pytest.raises(PolicyError, match="13 parameters for 30 people"):
        site.check(wide, learner=learner)


@pytest.mark.parametrize("learner", ["forest", "boosting"])
def test_trees_answer_to_the_leaf_rule_instead(site, wide, learner):
    rules = [verdict.rule for verdict in site.check(wide, learner=learner).verdicts]
    assert "at least 10 people in each leaf" in rules
    assert np.ptp(site.check(wide, learner=learner, policy={"min_leaf": 16}).release.values) == 0


@pytest.mark.parametrize("learner", ["auto", "linear", "forest", "boosting", "causal-forest"])
def test_a_level_that_the_site_lacks_gets_the_average_over_its_levels(site, learner):
    wards = ["a", "b", "c", "d"]
    grid = {"points": {"ward": wards}}
    site.publish(features={"ward": {"levels": wards}}, covariates={}, grid=grid)
    rows = patients(300).assign(ward=["a"] * 150 + ["b"] * 100 + ["d"] * 50)
    rows["score"] += (rows["arm"] == "new") * rows["ward"].map({"a": 0, "b": 10, "d": 30})
    a, b, absent, d = site.check(rows, learner=learner).release.values
    assert d - a > 10
    assert absent == pytest.approx((150 * a + 100 * b + 50 * d) / 300)


@pytest.mark.parametrize("learner", ["auto", "linear", "forest", "boosting"])
def test_a_binary_outcome_gives_probabilities_as_words_or_as_numbers(site, learner):
    rows = patients(400)
    event = (rows["age"] > 50) & (rows["sex"] == "male")
    site.publish(**MEAN, outcome={"column": "score"})
    site.publish(**MEAN, name="words", outcome={"column": "score", "levels": ["no", "yes"]})
    values = site.check(rows.assign(score=1 * event), learner=learner).release.values
    assert 0 <= min(values) < 0.1 < 0.6 < max(values) <= 1
    words = rows.assign(score=np.where(event, "Yes", "No"))
    assert site.check(words, name="words", learner=learner).release.values == values


def test_the_causal_forest_says_what_it_needs(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "econml.grf", None)
    with pytest.raises(InputError, match=r'pip install "\.\[causal\]"'):
        site.check(patients(), learner="causal-forest")
    site.publish(**MEAN)
    with pytest.raises(InputError, match="Choose forest"):
        site.check(patients(), learner="causal-forest")


def test_a_large_site_finds_its_effect(site):
    values = site.check(patients(3 * MANY_ROWS)).release.values
    assert_allclose(values, np.tile(np.clip(AGES, 25, 75) / 10, 2), atol=0.15)


@pytest.mark.parametrize("count", [40, 200])
def test_every_leaf_of_the_causal_forest_estimates_from_ten_people(site, monkeypatch, count):
    from econml.grf import CausalForest  # slow to load

    fitted, predict = [], CausalForest.predict
    monkeypatch.setattr(CausalForest, "predict", lambda f, x: fitted.append(f) or predict(f, x))
    site.check(patients(count), learner="causal-forest")
    assert min(tree.tree_.n_node_samples.min() for tree in fitted[0]) >= 10
