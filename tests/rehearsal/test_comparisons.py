"""The pooled rows that a rehearsal compares with, and what it says of the comparison."""

import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint

from benchmarks.site_answers import published
from metahunt_rehearsal.comparison import pooled, shortfalls
from metahunt_rehearsal.comparison.left_out import Cost, Errors


def asking(**outcome):
    fields = {"name": "x", "estimand": "mean", "uncertainty": True}
    features = {"dose": {"range": [0, 5000]}}
    return published(fields | {"outcome": {"column": "y"} | outcome, "features": features})


def pool(outcome, follow_up, dose):
    site, nothing = np.arange(len(dose)) % 8, np.empty((len(dose), 0))
    return pooled.Pool(site, 0 * site, outcome, follow_up, dose[:, None], nothing)


@pytest.mark.parametrize("unit", [1, 365])
def test_a_skewed_feature_does_not_send_a_pooled_rate_astray(unit):
    for seed in range(5):
        random = np.random.default_rng(seed)
        dose, years = random.lognormal(0, 1.6, 640), random.uniform(0.5, 2, 640)
        rows = pool(1.0 * random.poisson(years * dose**0.5), unit * years, dose)
        found = pooled.pooled_predictions(asking(exposure="time"), rows, rows.site % 5)
        error = min(np.mean((unit * own[:, 0] - dose**0.5) ** 2) for own in found)
        assert error < 0.3 * np.var(dose**0.5)


def test_a_pooled_risk_without_events_has_wilsons_interval_for_those_followed():
    rows = pool(np.zeros(400), np.where(np.arange(400) < 20, 100.0, 5), np.ones(400))
    for times, followed in (({}, 400), ({"time": "days", "times": [90]}, 20)):
        (ends,) = pooled.arm_means(asking(levels=["0", "1"], **times), rows)
        assert ends == pytest.approx([0, *proportion_confint(0, followed, method="wilson")])


@pytest.mark.parametrize(
    ("ours", "theirs", "excess", "words"),
    [
        (0.28, 0.3, 3, None),
        (0.15, 0.3, 1, None),
        (0.15, 0.3, 3, "it reaches 50% of their R²"),
        (-5, 0.3, 1, "the federation predicts single people worse than their plain average"),
        (0.2, -5, -3, "The pooled model failed"),
    ],
)
def test_a_clear_shortfall_and_a_failed_model_are_warned_of(ours, theirs, excess, words):
    people = Errors(None, (1 - ours) ** 0.5, (1 - theirs) ** 0.5, 1, excess)
    found = shortfalls.Comparison(asking(), left_out=Cost(5, 8, 640, 0, people, []))
    said = shortfalls.of_the_federation(None, found) + shortfalls.of_the_comparison(found)
    assert [words in own for own in said] == [True] * bool(words)
