"""The policy keeps its meaning with arms, times, criteria and thresholds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from metahunt.errors import PolicyError
from metahunt.protocol.analysis.question import Question
from tests.site.answers import answer
from tests.site.questions import ARMS, DEATH, SEX, SURVIVAL, asking, trial, values

TWO_TIMES = DEATH | {"time": "days", "times": [14, 90]}
SCORE = {"column": "score"}


def ward(sex):
    """In each arm 12 die by day 14, and 12 by day 90. In "low" the latter is one, of that sex."""
    rows = pd.DataFrame({"arm": np.repeat(ARMS["arms"], 60), "sex": ["F", "M"] * 90})
    rows["days"] = np.tile(np.repeat([5, 50, 200], [12, 12, 36]), 3)
    rows.loc[72:83, "days"] = 200
    rows.loc[72 + (sex == "M"), "days"] = 50
    return rows.assign(died=(rows["days"] < 200).astype(int))


@pytest.mark.usefixtures("two_curves")
@pytest.mark.parametrize("learner", ["auto", "boosting"])
def test_the_step_between_two_times_does_not_show_who_died_in_it(learner):
    def steps(**policy):
        found = [
            answer(asking(TWO_TIMES, features=SEX), ward(sex), learner, **policy) for sex in "FM"
        ]
        curves = np.array([[own.values, *own.errors] for own in found]).reshape(2, -1, 2, 3, 2)
        return np.diff(curves)[..., 1, 0]  # who died, curve, and the grid's sex

    assert steps(min_events=1)[:, 0].argmax(axis=1).tolist() == [0, 1]
    assert_allclose(steps()[:, 0], 1 / 60)
    assert_allclose(*steps().transpose(2, 0, 1), atol=2e-4)  # curves have four digits


def test_a_lone_event_flattens_its_own_arm_alone():
    found = []
    for sex in "FM":
        rows = ward(sex).assign(
            died=lambda own: ((own["days"] == 50) & (own.index % 7 != 0)).astype(int)
        )
        rows.loc[rows["arm"] == "none", "died"] *= rows["sex"] == "M"
        own = answer(asking(features=SEX), rows)
        found.append(np.reshape([own.values, *own.errors], (-1, 2, 3)))
    assert_allclose(found[0][..., 1], found[1][..., 1])
    assert_allclose(found[0][0, :, 1], 1 / 60)
    assert found[0][0, 1, 0] > found[0][0, 0, 0] + 0.1


def test_an_adjusted_lone_event_is_unbiased_and_only_hints_at_the_confounder():
    """An attacker who knows everyone's weight guesses if the one who died in "low" was sick."""
    sick = np.tile(np.arange(40) < 20, 2) ^ (np.arange(80) % 40 // 10 == np.repeat([1, 2], 40))
    rows = pd.DataFrame({"arm": np.repeat(["none", "low"], 40), "sick": sick.astype(float)})
    asked = asking(treatment={"column": "arm", "arms": ["none", "low"]}, confounders={"sick": {}})
    found = np.empty((2, 60))
    for seed in range(60):
        own = rows.assign(sick=rows["sick"] + np.random.default_rng(seed).normal(0, 1e-6, 80))
        for is_sick, victim in enumerate([79, 40]):
            found[is_sick, seed] = values(asked, own.assign(died=own.index == victim))[1]
    weights = np.array([0.5 / 10, 0.5 / 30])
    assert_allclose(found.mean(axis=1), weights, atol=0.01)
    assert np.mean([found[0] > weights.mean(), found[1] < weights.mean()]) < 0.8


def test_a_rare_level_in_one_arm_is_a_gap_there_and_its_people_change_nothing():
    rows = trial(800).assign(state="alert")
    rows.loc[
        rows.index[rows["arm"] != "low"][:200].union(rows.index[rows["arm"] == "low"][:3]), "state"
    ] = "drowsy"
    asked = asking(features={"state": {"levels": ["alert", "drowsy"]}})
    few = (rows["arm"] == "low") & (rows["state"] == "drowsy")
    dead, alive = (
        values(asked, rows.assign(died=rows["died"].mask(few, died)), 2, 3) for died in (1, 0)
    )
    assert np.isnan(dead).tolist() == [[False] * 3, [False, True, False]]
    assert_allclose(dead, alive)


def test_a_policy_allows_six_times_unless_it_says_otherwise():
    asked = asking(DEATH | {"time": "days", "times": [10, 20, 30, 40, 50, 60, 70]})
    with pytest.raises(PolicyError, match="no more than 6 times, but the analysis has 7"):
        answer(asked, trial())
    assert len(answer(asked, trial(), max_times=7).values) == 21


def scored():
    rows = trial(600).assign(score=np.arange(600) // 3 % 200, id=range(600))
    return rows.assign(grade=np.searchsorted([100, 101, 150], rows["score"], "right"))


def on(outcome, treatment=None, **more):
    return asking(outcome, treatment, **more)


def graded(*event):
    return on({"column": "grade", "levels": [0, 1, 2, 3], "event": list(event)})


def by(*times, **more):
    return on(DEATH | {"time": "days", "times": list(times)}, **more)


CLOSE = {
    "criteria": (on(DEATH), on(DEATH, include={"score": {"min": 1}})),
    "two criteria": tuple(on(DEATH, include={"score": {"max": most}}) for most in (100, 101)),
    "thresholds": tuple(on(SCORE | {"event": {"min": least}}) for least in (100, 101)),
    "opposite thresholds": (
        on(SCORE | {"event": {"min": 100}}),
        on(SCORE | {"event": {"max": 100}}),
    ),
    "levels of the event": (graded(2, 3), graded(1, 2, 3)),
    "times": (by(14, 90), by(14, 94)),
    "a time and none": (on(DEATH), by(190)),
    "a threshold, in one arm": tuple(on(SCORE | {"event": {"min": n}}, ARMS) for n in (100, 106)),
    "criteria, in one arm": (on(DEATH, ARMS), on(DEATH, ARMS, include={"score": {"min": 6}})),
}
APART = {
    "the same times": (by(14, 90, 94), by(14, 90, 94, features=SEX)),
    "far times": (by(14), by(90)),
    "far thresholds": tuple(on(SCORE | {"event": {"min": least}}) for least in (100, 106)),
    "a threshold and the mean": (on(SCORE), on(SCORE | {"event": {"min": 100}})),
    "an event and its opposite": (graded(2, 3), graded(0, 1)),
    "women and men": tuple(
        on(SCORE | {"event": {"min": 100}}, include={"sex": sex}) for sex in "FM"
    ),
    "all and each arm": (on(DEATH), on(DEATH, ARMS)),
}


def in_turn(site, first, second, rows, **settings):
    site.publish(**first | {"name": "first"})
    site.publish(**second | {"name": "second"})
    return [site.prepare(rows, name, **settings).release for name in ("first", "second")]


@pytest.mark.parametrize(("order", "id"), [(1, None), (-1, "id")])
@pytest.mark.parametrize("pair", CLOSE)
def test_the_ledger_catches_analyses_that_differ_by_a_few_peoples_status(site, pair, order, id):
    with pytest.raises(
        PolicyError, match=r'differ by \d (people|person) from those of release 1 for "first"'
    ):
        in_turn(site, *CLOSE[pair][::order], scored(), id=id)


@pytest.mark.parametrize("pair", APART)
def test_the_ledger_passes_analyses_that_are_the_same_or_far_apart(site, pair):
    assert None not in in_turn(site, *APART[pair], scored())[1].values


@pytest.mark.parametrize("order", [1, -1])
def test_a_thin_arm_cannot_be_had_by_subtraction_from_everyone(site, order):
    rows = trial().drop(trial().query("arm == 'high'").index[2:])
    everyone, arms = in_turn(site, *[on(DEATH), on(DEATH, ARMS)][::order], rows)[::order]
    sizes = rows["arm"].value_counts()
    left = everyone.values[0] * len(rows) - np.dot(arms.values[:2], sizes[["none", "low"]])
    assert arms.values[2] is None
    assert left != pytest.approx(rows.query("arm == 'high'")["died"].sum(), abs=1e-6)


@pytest.mark.parametrize("features", [None, SEX])
def test_arms_events_and_criteria_work_under_differential_privacy(features):
    outcome, rows = {"column": "days", "event": {"min": 100}}, trial(4000)
    asked = asking(outcome, ARMS, features, include={"age": {"min": 50}}, policy={"epsilon": 200})
    kept = rows.query("age >= 50").assign(event=lambda own: own["days"] >= 100)
    expected = kept.pivot_table("event", list(features or ()) or kept["age"] * 0, "arm")[
        ARMS["arms"]
    ]
    assert_allclose(values(asked, rows, -1, 3), expected, atol=0.02)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"outcome": SURVIVAL}, "censoring"),
        ({"outcome": {"column": "died", "range": [0, 1], "exposure": "days"}}, "no bound"),
        ({"confounders": SEX}, "weight"),
        ({"features": SEX, "covariates": {"women": {"share_of": {"sex": "F"}}}}, "noisy sum"),
    ],
)
def test_the_other_kinds_are_refused_under_differential_privacy_with_the_reason(changes, reason):
    fields = {name: own for name, own in asking(**changes).items() if name != "grid"}
    with pytest.raises(ValidationError, match=f"epsilon does not go with.*{reason}"):
        Question(**fields, policy={"epsilon": 1})
    with pytest.raises(PolicyError, match=reason):
        answer(asking(**changes), trial().query("days > 0"), epsilon=1)
