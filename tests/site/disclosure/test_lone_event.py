"""An attacker knows that one patient died, and reads that patient's sex off the release."""

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import PolicyError
from tests.site.answers import EVERY_LEARNER, answer, question

SEXES = ["female", "male"]
# The estimand, the learner, and the arm in which the event is lone.
CASES = [
    (estimand, learner, arm)
    for estimand, learner in EVERY_LEARNER
    for arm in (["new", "usual"] if estimand == "cate" else [None])
]


def ward(sex, arm=None, events=1):
    """Twenty of each sex in each arm. In the other arm, if there is one, two of each died."""
    rows = pd.DataFrame({"sex": SEXES * 40, "arm": ["new"] * 40 + ["usual"] * 40, "score": 0})
    rows.loc[
        rows.index[(rows["sex"] == sex) & (rows["arm"] == (arm or "new"))][:events], "score"
    ] = 1
    if arm:
        rows.loc[rows.index[rows["arm"] != arm][:4], "score"] = 1
    return rows


def guess(found, arm=None):
    woman, man = found.values
    return SEXES[(woman < man) != (arm == "usual")]


@pytest.mark.parametrize("uncertainty", [False, True])
@pytest.mark.parametrize(("estimand", "learner", "arm"), CASES)
def test_the_release_is_the_same_whoever_died(estimand, learner, arm, uncertainty):
    asked = question(estimand, uncertainty=uncertainty, sex=SEXES)
    woman, man = (answer(asked, ward(sex, arm), learner) for sex in SEXES)
    assert (woman.values, woman.errors, woman.profile) == (man.values, man.errors, man.profile)
    expected = {None: 1 / 80, "new": 1 / 40 - 4 / 40, "usual": 4 / 40 - 1 / 40}[arm]
    assert woman.values == [pytest.approx(expected)] * 2
    assert all(first == second for first, second in woman.errors or ())


@pytest.mark.usefixtures("two_curves")
@pytest.mark.parametrize(
    ("estimand", "learner", "arm", "uncertainty"),
    [
        *(("mean", learner, None, new) for learner in ("auto", "forest") for new in (False, True)),
        *(("cate", "auto", arm, new) for arm in ("new", "usual") for new in (False, True)),
        ("mean", "boosting", None, False),
    ],
)
def test_without_min_events_the_attack_succeeds(estimand, learner, arm, uncertainty):
    asked = question(estimand, uncertainty=uncertainty, sex=SEXES)
    found = [answer(asked, ward(sex, arm), learner, min_events=1) for sex in SEXES]
    assert [guess(own, arm) for own in found] == SEXES


@pytest.mark.parametrize("recode", [lambda y: y, lambda y: 1 - y], ids=["died", "survived"])
@pytest.mark.parametrize(("events", "is_flat"), [(0, True), (2, True), (3, False)])
def test_three_people_must_have_the_event_and_three_lack_it(events, is_flat, recode):
    rows = ward("male", events=events)
    woman, man = answer(question(sex=SEXES), rows.assign(score=recode(rows["score"]))).values
    assert (woman == man) == is_flat


def test_a_number_that_all_but_two_share_is_a_lone_event_however_many_rows_they_have():
    rows = pd.DataFrame({"id": range(60), "sex": SEXES * 30, "score": 7.5})
    two = pd.DataFrame({"id": [0, 2] * 400, "sex": "female", "score": np.arange(800) % 12})
    found = answer(question(sex=SEXES), pd.concat([rows, two]), id="id")
    assert found.values == [pytest.approx((60 * 7.5 + two["score"].sum()) / 860)] * 2


def test_the_mean_does_not_say_whether_a_gap_holds_the_event():
    asked, rows = question(sex=[*SEXES, "other"]), ward("male", events=0)
    rows.loc[:2, "sex"] = "other"
    inside, outside = (answer(asked, rows.assign(score=rows.index == n)) for n in (0, 50))
    assert inside.values == outside.values == [1 / 80, 1 / 80, None]
    assert inside.errors == outside.errors


@pytest.mark.parametrize("events", [1, 8])
def test_a_site_that_is_too_small_declines_whatever_its_events(events):
    """Or small sites would take part only with a low risk."""
    with pytest.raises(PolicyError, match="2 parameters for 80 people"):
        answer(question(sex=SEXES), ward("male", events=events), people_per_parameter=41)


def test_a_sites_own_model_of_a_lone_event_must_be_flat(site, tmp_path):
    site.publish(**question(uncertainty=False, sex=SEXES))
    (file := tmp_path / "values.csv").write_text("value\n0.01\n0.02\n")
    with pytest.raises(PolicyError, match="the values are not flat"):
        site.check(ward("male"), values=file)
    file.write_text("value\n0.01\n0.01\n")
    assert site.check(ward("male"), values=file).release.values == [0.01, 0.01]
