"""A newcomer's analysis, with many features, generous ranges and the default grid."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from benchmarks.agents import rehearsed
from metahunt import MetaHuntWarning, population_weights
from metahunt.errors import InputError
from metahunt_coordinator.audit.verification.bundle import verify

FEATURES = {
    "age": {"range": [0, 120]},
    "pressure": {"range": [0, 300]},
    "delay": {"range": [0, 500]},
    "pulse": {"range": [0, 300]},
    "sex": {"levels": ["F", "M"]},
    "state": {"levels": ["alert", "drowsy", "coma"]},
}
ANALYSIS = {
    "name": "six",
    "estimand": "mean",
    "uncertainty": True,
    "outcome": {"column": "y", "levels": ["0", "1"]},
    "features": FEATURES,
    "covariates": {
        "mean_age": {"mean_of": "age"},
        "alert": {"share_of": {"state": "alert"}},
        "drowsy": {"share_of": {"state": "drowsy"}},
    },
}
TARGET = {"mean_age": 65, "alert": 0.7, "drowsy": 0.25}
PERSON = {"age": 45, "pressure": 150, "delay": 20, "pulse": 75, "sex": "F", "state": "alert"}


def risk(people):
    ill = people["state"].map({"alert": 0, "drowsy": 1, "coma": 1.5})
    return expit(-3.2 + 0.06 * (people["age"] - 65) + 0.2 * (people["sex"] == "M") + ill)


def draw(count, seed, age=65):
    random = np.random.default_rng(seed)
    people = pd.DataFrame(
        {
            "age": random.normal(age, 11, count).clip(18, 100).round(),
            "pressure": random.normal(150, 25, count).round(),
            "delay": random.gamma(3, 7, count).round(),
            "pulse": random.normal(75, 12, count).round(),
            "sex": random.choice(["F", "M"], count),
            "state": random.choice(["alert", "drowsy", "coma"], count, p=[0.7, 0.25, 0.05]),
        }
    )
    return people.assign(y=(random.random(count) < risk(people)).astype(int))


ROWS = draw(12_000, 0).assign(site=[f"s{number % 6}" for number in range(12_000)])


@pytest.fixture(scope="module")
def client():
    with rehearsed([ANALYSIS], ROWS) as (client, _):
        assert client.fit("six").stand_ins
        yield client


def test_the_overall_risk_is_that_of_the_rows(client):
    found = client.summary("six")
    assert (found.estimate, found.warnings) == (pytest.approx(ROWS["y"].mean(), abs=0.001), [])


@pytest.mark.parametrize(
    ("name", "level", "first"), [("sex", "M", "F"), ("state", "coma", "alert")]
)
def test_a_contrast_is_that_of_least_squares(client, name, level, first):
    rows = smf.ols(f"y ~ {' + '.join(FEATURES)}", ROWS).fit(cov_type="HC1")
    term = f"{name}[T.{level}]"
    found = client.summary("six", {"subgroup": {name: level}, "versus": {name: first}})
    assert found.estimate == pytest.approx(rows.params[term], abs=rows.bse[term] / 3)


def test_a_young_persons_risk_is_small_and_not_zero_by_every_route(client):
    truth = risk(pd.DataFrame([PERSON]))[0]
    found = client.summary("six", {"at": PERSON})
    assert 0 < found.lower < truth < found.upper < 4 * truth
    (new,) = client.predict("six", TARGET, 0.05, {"at": PERSON}, cover="truth").predictions
    assert 0 < new.lower < truth < new.upper
    of_model = client.target_model("six", TARGET).predict(pd.DataFrame([PERSON]))
    assert of_model["estimate"][0] == pytest.approx(new.estimate)


def test_a_curve_has_the_published_points_and_the_risks_of_single_people(client):
    grid, curve = client.grid("six"), client.summary("six", None)
    (predicted,) = client.predict("six", TARGET, 0.3).predictions
    assert len(curve.estimate) == len(predicted.estimate) == len(grid) == 500
    assert min(curve.estimate) > 0
    place = int(((grid[["age", "pressure", "pulse"]] - [65, 150, 75]) ** 2).sum(axis=1).argmin())
    at = {"at": grid.iloc[place].to_dict()}
    assert client.summary("six", at).estimate == pytest.approx(curve.estimate[place])
    (one,) = client.predict("six", TARGET, 0.3, at).predictions
    assert one.estimate == pytest.approx(predicted.estimate[place])


@pytest.mark.parametrize("ends", [{"max": 50}, {"min": 80}])
def test_a_range_of_ages_has_the_risk_of_such_people(client, ends):
    inside = ROWS[ROWS["age"].between(ends.get("min", 0), ends.get("max", 120))]
    found = client.summary("six", {"subgroup": {"age": ends}})
    assert found.lower < risk(inside).mean() < found.upper < 3 * found.lower


def test_an_answer_beyond_the_people_says_so(client):
    (warning,) = client.summary("six", {"at": PERSON | {"age": 5}}).warnings
    assert 'Nearly all of the fit\'s people have "age" between' in warning


def test_a_population_is_sent_as_figures_and_gets_its_own_risk(client):
    young = draw(5000, 1, age=50)
    sent = client.people("six", young)["population"].model_dump_json()
    assert len(sent) < 2000
    assert (
        client.people("six", young.apply(np.random.default_rng(0).permutation))["population"].shares
        == json.loads(sent)["shares"]
    )
    found = client.summary("six", population=young)
    assert found.lower < risk(young).mean() < found.upper < 2 * found.lower
    by_hand = client.summary("six", population={"numbers": {"age": {"mean": 50}}})
    assert by_hand.estimate == pytest.approx(found.estimate, rel=0.1)


def test_weights_are_still_over_the_published_grid_and_warn_where_they_fail(client):
    with pytest.warns(MetaHuntWarning, match="give the rows as `population`"):
        weights = population_weights(client.manifest("six"), ROWS)
    halves = [np.where(np.arange(500) % 2 == half, 1.0, 0) for half in (0, 1)]
    each = [client.summary("six", target_weights=own).sites[0].estimate for own in halves]
    whole = client.summary("six", target_weights=np.ones(len(weights))).sites[0].estimate
    assert whole == pytest.approx(np.mean(each))


@pytest.mark.parametrize(
    ("changes", "population", "words"),
    [
        ({"mean_age": 700}, None, 'no people have a mean "age" of 700'),
        ({"alert": 0.72, "drowsy": 0.3}, None, "add up to 1"),
        ({}, {"numbers": {"pulse": {"mean": 400}}}, "one from 0 to 300"),
        ({}, {"numbers": {"age": {"sd": 70}}}, "Give at most 59.8"),
        ({}, {"shares": {"sex": {"F": 0.52, "M": 0.5}}}, "add up to 102%"),
        ({}, {"shares": {"sex": {"F": 0.4, "M": 0.5}}}, "add up to 90%"),
        ({}, {"shares": {"sex": {"X": 1}}}, 'is no level of "sex"'),
        ({}, {"numbers": {"sex": {"mean": 1}}}, "is no numeric feature"),
        ({}, {"numbers": {"age": {"mean": 72}}}, "Give the same figure in both places"),
        ({}, {"shares": {"state": {"alert": 0.3}}}, "Give the same figure in both places"),
    ],
)
def test_people_who_cannot_exist_are_refused(client, changes, population, words):
    for ask in (
        lambda: client.predict("six", TARGET | changes, 0.3, "mean", population=population),
        lambda: client.target_model("six", TARGET | changes, population=population),
        lambda: client.report("six", TARGET | changes, population=population),
    ):
        with pytest.raises(InputError, match=words):
            ask()


def test_rounded_shares_and_one_population_for_several_targets_are_taken(client):
    thirds = {"shares": {"state": dict.fromkeys(FEATURES["state"]["levels"], 0.33)}}
    targets = [TARGET, TARGET | {"mean_age": 70}]
    found = client.predict("six", targets, 0.3, "mean", population=thirds).predictions
    even = ROWS.assign(state=np.resize(FEATURES["state"]["levels"], len(ROWS)))
    assert found[0].estimate == pytest.approx(risk(even).mean(), rel=0.15)


def test_a_fit_for_a_population_is_over_those_people_and_is_recomputed(client, tmp_path):
    first, old = client.status("six").latest_fit, draw(3000, 2, age=72)
    fit = client.fit("six", population=old, conformal="none")
    expected = client.summary("six", population=old, fit=first).estimate
    assert client.summary("six", fit=fit.id).estimate == pytest.approx(expected, rel=0.05)
    client.export("six", tmp_path / "bundle.zip")
    verdict = verify(tmp_path / "bundle.zip")
    assert (verdict.failures, verdict.recomputed) == ([], True)
    client.fit("six")


def test_a_grid_too_small_is_warned_of_with_a_size_that_does():
    small, rows = ANALYSIS | {"grid": {"size": 20}}, ROWS[:3000]
    enough = ANALYSIS | {"name": "enough", "grid": {"size": 100}}
    with rehearsed([small, enough], rows) as (client, _):
        (warning,) = client.status("six").warnings
        assert "A `size` of 100 would do" in warning
        assert not client.fit("six").stand_ins
        assert warning in client.summary("six").warnings
        assert (client.status("enough").warnings, client.fit("enough").stand_ins) == ([], True)
        assert client.summary("enough").estimate == pytest.approx(rows["y"].mean(), abs=0.002)
