"""The people at a level that is too small: what a release says of them, and the ledger."""

import json
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import PolicyError
from metahunt_site.home import Home
from tests.site.answers import EVERY_LEARNER, answer, question

STATES = ["alert", "drowsy", "unconscious"]
# How many are unconscious, and how many of those died.
SECRETS = [(count, dead) for count in (1, 2, 4, 6) for dead in range(count + 1)]


def hospital(count, dead):
    """Of 60 who are alert 12 died, and of 41 who are drowsy 19."""
    groups = zip(STATES, [60, 41, count], [12, 19, dead], strict=True)
    rows = [(state, int(n < died)) for state, size, died in groups for n in range(size)]
    rows = pd.DataFrame(rows, columns=["state", "score"])
    return rows.assign(arm=np.where(rows.index % 2, "new", "usual"))


def attack(found):
    """Knowing all the others, take the hospital's whole share of deaths from two values."""
    share = np.average(found.values[:2], weights=[60, 41])
    return min(SECRETS, key=lambda secret: abs((31 + secret[1]) / (101 + secret[0]) - share))


@pytest.mark.parametrize(("uncertainty", "expected"), [(True, [0, 1, 2]), (False, [17])])
def test_two_values_count_a_small_level_and_its_deaths_unless_it_is_a_gap(uncertainty, expected):
    """Of the 17 cases, guessing gets one. Without `uncertainty`, these people stay in the fit."""
    asked = question(uncertainty=uncertainty, state=STATES)
    hits = sum(attack(answer(asked, hospital(*secret))) == secret for secret in SECRETS)
    assert hits in expected


@pytest.mark.usefixtures("two_curves")
@pytest.mark.parametrize(
    ("estimand", "learner"),
    [
        pytest.param(estimand, name, marks=pytest.mark.study if is_slow else ())
        for estimand, name in EVERY_LEARNER
        for is_slow in [estimand == "cate" and "forest" in name]
    ],
)
def test_the_release_is_the_same_whatever_happened_in_a_gap(estimand, learner):
    asked = question(estimand, state=STATES)
    none, every = (answer(asked, hospital(4, dead), learner) for dead in (0, 4))
    assert (none.values, none.errors, none.profile) == (every.values, every.errors, every.profile)
    assert [value is None for value in none.values] == [False, False, True]
    assert [curve[2] for curve in none.errors] == [0, 0]


@pytest.mark.parametrize("arm", ["new", "usual"])
def test_a_level_that_is_thin_in_either_arm_is_a_gap(arm):
    rows = hospital(30, 15)
    thin = rows.drop(rows.index[(rows["state"] == "unconscious") & (rows["arm"] == arm)][4:])
    asked = question("cate", state=STATES)
    assert [answer(asked, own).values[2] is None for own in (rows, thin)] == [False, True]


@pytest.mark.parametrize("count", [1, 5, 9])
def test_ten_are_left_out_however_few_are_in_the_gap(count):
    """A share of deaths shows its denominator, and 101 is prime."""
    rows = pd.DataFrame({"state": ["unconscious"] * count + ["alert"] * (111 - count)})
    found = answer(question(state=STATES), rows.assign(score=rows.index % 3 == 0))
    assert Fraction(found.values[0]).limit_denominator(200).denominator == 101
    assert found.profile.people == 110


def test_leaving_a_gaps_people_out_can_open_another_gap():
    rows = hospital(4, 2).assign(sex="female")
    rows.loc[rows.index[-12:], "sex"] = "male"
    points = pd.DataFrame(product(STATES, ["female", "male"]), columns=["state", "sex"])
    found = answer(question(**points.to_dict("list")), rows)
    assert [value is not None for value in found.values] == [True, False, True, False, False, False]


def test_a_site_with_only_gaps_declines_and_records_nothing(site):
    wards = list("abcde")
    site.publish(**question(ward=wards))
    with pytest.raises(PolicyError, match=r"5 of 5 grid points are gaps.* merge levels"):
        site.prepare(pd.DataFrame({"ward": wards * 9, "score": range(45)}))
    assert not list(site.home.glob("ledger/entry-*"))


@pytest.fixture
def cohort(site):
    """Four people of a third sex and three who are unconscious, so that each analysis has a gap."""
    sexes = ["female", "male", "other"]
    site.publish(**question(sex=sexes) | {"name": "few"})
    site.publish(**question(sex=sexes, state=STATES) | {"name": "more"})
    site.publish(**question(uncertainty=False, sex=sexes) | {"name": "old"})
    rows = hospital(3, 2).assign(id=range(104))
    return rows.assign(sex=["other"] * 4 + sexes[:2] * 50)


@pytest.mark.parametrize("id", [None, "id"])
@pytest.mark.parametrize("names", [("few", "more", "old"), ("old", "more", "few")])
def test_the_ledger_passes_few_features_and_more_and_repeats_each(site, cohort, names, id):
    first = [site.prepare(cohort, name, id=id).envelope for name in names]
    assert [site.prepare(cohort, name, id=id).envelope for name in names] == first


def test_two_analyses_rest_on_people_who_differ_by_none_or_ten(site, cohort):
    """The outcomes are powers of two, so a mean over one level names everyone in it.

    Those in the gaps hold the highest powers, which keeps the others' sum clear of rounding.
    """
    rows = pd.DataFrame({"score": 2.0 ** np.arange(44)[::-1], "sex": "female", "state": "alert"})
    rows.loc[:1, "sex"], rows.loc[2:4, "state"] = "other", "unconscious"
    people = []
    for name in ("few", "more"):
        prepared = site.prepare(rows, name)
        sums = [(count, prepared.release.values[0] * count) for count in range(10, 45)]
        (total,) = (
            round(total)
            for count, total in sums
            if round(total).bit_count() == count and abs(total - round(total)) < 0.01
            if f"leave out {44 - count} people" in prepared.notes[-1]
        )
        people.append(total)
    assert (people[0] >> 42, people[1] >> 39) == (0, 0)
    assert (people[0] ^ people[1]).bit_count() not in range(1, 10)


@pytest.mark.parametrize("row", [0, 50], ids=["in the gap", "outside it"])
def test_the_ledger_stops_one_person_less(site, cohort, row):
    site.prepare(cohort, "few")
    with pytest.raises(PolicyError, match="differ by 1 person"):
        site.prepare(cohort.drop(row), "few")


def test_the_ledger_compares_the_people_on_whom_the_values_rest(site, cohort):
    rows = hospital(9, 4).assign(sex=["other"] * 4 + ["female", "male"] * 53)
    site.prepare(rows, "more")
    with pytest.raises(PolicyError, match="differ by 1 person"):
        site.prepare(rows[5:101], "old")


def test_where_no_choice_of_people_is_far_enough_the_ledger_gives_its_remedy(site, cohort):
    site.prepare(cohort, "few")
    site.publish(**question(age=[40.0, 60.0]) | {"name": "ages"})
    rows, strict = cohort.assign(age=cohort["id"]), {"min_difference": 200}
    with pytest.raises(PolicyError, match=r"differ by 10 people.*override this with a reason"):
        site.prepare(rows, "ages", strict)
    assert all(site.prepare(rows, "ages", strict, override="Agreed").release.values)


def test_a_home_of_format_1_keeps_its_ledger_and_becomes_format_2(site, cohort):
    site.prepare(cohort, "old")
    entry = json.loads((file := site.home / "ledger/entry-1.json").read_text())
    del entry["everyone"], entry["policy"]["min_events"]
    file.write_text(json.dumps(entry))
    before = Home(site.home).update(format=1)
    with pytest.raises(PolicyError, match="differ by 1 person"):
        site.prepare(cohort[1:], "more")
    assert Home(site.home).membership() == before
    site.prepare(cohort, "more")
    assert Home(site.home).membership() == before.model_copy(update={"format": 2})
