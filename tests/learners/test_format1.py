"""Format 1's learners, against known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from metahunt.learners.catalogue import LEARNERS
from metahunt.learners.design import Task, additive_design
from metahunt.learners.format1.doubly_robust import effect_scores
from tests.federation import patients

AGES = np.array([35, 50, 65.0])


def task(rows, outcome, treated=None, propensity=None, ages=AGES):
    """Its grid has the ages among women, and then among men."""
    people = np.column_stack([rows["age"], rows["sex"] == "male"]).astype(float)
    grid = np.column_stack([np.tile(ages, 2), np.repeat([0, 1], len(ages))])
    design = additive_design(people, grid, [False, True], len(rows) // 3)
    estimand, arms = ("mean", np.zeros(len(rows))) if treated is None else ("cate", treated)
    given = np.array(outcome, float), np.array(arms, float), np.arange(len(rows))
    return Task(design, estimand, *given, propensity, 10)


def by_sex(learner, task):
    return LEARNERS[learner].format1(task).reshape(2, -1)


def noise(count):
    return np.random.default_rng(1).normal(size=count)


def test_the_mean_learner_finds_a_curved_function():
    rows = patients(3000)
    score = 50 + 10 * np.sin(rows["age"] / 10) + 4 * (rows["sex"] == "male") + noise(3000)
    truth = 50 + 10 * np.sin(AGES / 10) + np.array([[0], [4]])
    assert_allclose(by_sex("auto", task(rows, score)), truth, atol=0.3)


def test_the_effect_learner_sees_through_confounding():
    rows = patients(6000)
    treated = np.random.default_rng(2).random(6000) < 1 / (1 + np.exp((50 - rows["age"]) / 15))
    score = 10 + 0.8 * rows["age"] + treated * (rows["age"] - 50) / 5 + noise(6000)
    assert score[treated].mean() - score[~treated].mean() > 8  # the truth is 0
    assert_allclose(by_sex("auto", task(rows, score, treated)), [(AGES - 50) / 5] * 2, atol=0.3)


@pytest.mark.parametrize("known", [None, 0.2])
def test_the_propensity_rescues_a_useless_model_of_the_outcome(known):
    def useless(columns, outcome, new_columns, bends):
        return np.zeros(len(new_columns))

    rows = patients(20_000)
    chance = known or np.where(rows["sex"] == "male", 0.8, 0.3)
    treated = np.random.default_rng(2).random(20_000) < chance
    score = 1 + 4.0 * (rows["sex"] == "male") + 2 * treated
    scores = effect_scores(task(rows, score, treated, known), useless)
    assert scores.mean() == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("learner", "finds"), [("spline", False), ("forest", True), ("boosting", True)]
)
def test_trees_find_an_interaction(learner, finds):
    rows = patients(1000)
    score = 50 + 20 * ((rows["age"] > 50) & (rows["sex"] == "male")) + noise(1000)
    women, men = by_sex(learner, task(rows, score))
    assert ((men - women)[2] - (men - women)[0] == pytest.approx(20, abs=2)) == finds


def test_the_causal_forest_finds_an_effect_through_confounding():
    rows, random = patients(2000), np.random.default_rng(3)
    treated = random.random(2000) < np.where(rows["age"] > 50, 0.75, 0.25)
    score = rows["age"] / 2 + 8 * treated * (rows["sex"] == "male") + random.normal(size=2000)
    found = by_sex("causal-forest", task(rows, score, treated, ages=[20, 40, 60, 80]))
    assert_allclose(found, [[0] * 4, [8] * 4], atol=1)
