"""What a site computes from its rows, against known truths and its policy."""

import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt.errors import InputError, MetaHuntError, PolicyError
from metahunt.learners.format1 import doubly_robust
from metahunt.protocol.analysis.manifest import Manifest
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.policy import Policy
from tests.federation import STATED, analysis, patients

AGES = np.array([18, 20, 25, 35, 50, 65, 75, 85, 90.0])
GRID = {"points": {"age": [*AGES, *AGES], "sex": ["female"] * 9 + ["male"] * 9}}
MEAN = {"estimand": "mean", "treatment": None}
LEARNERS = ["auto", "linear", "spline", "forest", "boosting"]


@pytest.fixture
def answer(tmp_path):
    def answer(rows, stated=STATED, learner="auto", **changes):
        manifest = Manifest(**analysis(grid=GRID) | changes, published_at="2026-01-01T00:00:00Z")
        rows.to_csv(tmp_path / "rows.csv", index=False)
        recipe = Recipe().changed(data=tmp_path / "rows.csv", covariates=stated, learner=learner)
        return answer_by(manifest, recipe, Policy(), bytes(32))

    return answer


def by_sex(result):
    return np.reshape(result.values, (2, 9))


def noise(count):
    return np.random.default_rng(1).normal(size=count)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("changes", [{}, MEAN])
def test_beyond_the_observed_range_a_learner_stays_flat(answer, changes, learner):
    rows = patients(2000)
    rows["score"] += (rows["arm"] == "new") * rows["age"] / 2
    values = by_sex(answer(rows, learner=learner, **changes))  # ages 25 to 75
    assert_allclose(values[:, :2], values[:, [2, 2]])
    assert_allclose(values[:, 7:], values[:, [6, 6]])
    assert np.all(values[:, 6] - values[:, 2] > 1)


@pytest.mark.parametrize("learner", LEARNERS)
def test_the_order_of_rows_and_columns_changes_no_digit(answer, learner):
    rows = patients().mask(np.random.default_rng(0).random((200, 4)) < 0.05)
    shuffled = rows.sample(frac=1, random_state=1).iloc[:, ::-1]
    assert answer(rows, learner=learner) == answer(shuffled, learner=learner)


@pytest.mark.parametrize("learner", ["forest", "boosting"])
def test_no_leaf_holds_fewer_than_ten_people(answer, learner):
    rows = patients(60).assign(age=range(20, 80), sex="male", score=[0] * 51 + [100] * 9)
    grid = {"points": {"age": list(range(20, 80)), "sex": ["male"] * 60}}
    values = answer(rows, learner=learner, **MEAN, grid=grid).values
    assert values[0] < values[-10] == values[-1]


def test_incomplete_rows_are_counted(answer):
    rows = patients().astype({"age": float})
    rows.loc[:2, "score"], rows.loc[3, "arm"], rows.loc[4:5, "age"] = np.nan, np.nan, np.nan
    result = answer(rows)
    assert result.values == answer(rows[4:]).values
    assert result.notes == [
        "Left out 4 rows without an outcome or a treatment.",
        'Imputed "age" in 2 rows.',
    ]


def test_values_stay_within_the_outcomes_range(answer):
    rows = patients()
    rows["score"] = 100 * ((rows["age"] > 50) & (rows["sex"] == "male"))
    free = answer(rows, **MEAN, outcome={"column": "score"}).values
    assert min(free) < 0
    assert_allclose(answer(rows, **MEAN).values, np.clip(free, 0, 100))


@pytest.mark.parametrize("changes", [{}, MEAN])
def test_a_site_whose_people_are_all_alike_gives_a_constant(answer, changes):
    rows = patients().assign(age=40, sex="male")
    assert np.ptp(answer(rows, **changes).values) == 0


def test_computed_covariates_are_rounded(answer):
    rows = patients(204)
    covariates = answer(rows).covariates
    assert covariates == STATED | {"mean_age": round(rows["age"].mean()), "size": 200}


@pytest.mark.parametrize("men", [0, 1, 9])
def test_a_rare_or_absent_level_gets_the_sites_average(answer, men):
    rows = patients().assign(sex="female")
    rows.loc[: men - 1, ["sex", "score"]] = "male", 99
    result = answer(rows, **MEAN)
    assert_allclose(*by_sex(result))
    assert any("fewer than 10" in note for note in result.notes) == (men > 0)


def test_a_level_with_few_people_in_one_arm_gets_the_sites_average(answer):
    rows = patients().assign(sex="female")
    rows.loc[:19, ["sex", "arm"]] = "male", "usual"
    rows.loc[0, ["arm", "score"]] = "new", 97
    assert_allclose(*by_sex(answer(rows)))


def test_a_lone_extreme_shows_neither_its_feature_nor_its_outcome(answer):
    rows = patients(100)
    rows["age"] = 18 + rows["age"] % 12

    def released(age, score):
        rows.loc[0, ["age", "score"]] = age, score
        return np.array(answer(rows, **MEAN).values)

    assert_allclose(released(84, 12), released(50, 12))
    assert np.abs(released(84, 97) - released(84, 12)).max() < (97 - 12) / 5


@pytest.mark.parametrize("others", [0, 1, 9])
def test_a_mean_from_which_few_differ_is_the_common_value(answer, others):
    rows = patients().assign(age=[70] * others + [20.245] * (200 - others))
    assert answer(rows).covariates["mean_age"] == 20.245


def test_a_number_that_sets_few_people_apart_is_not_used(answer):
    rows = patients().assign(age=30)
    rows.loc[:8, ["age", "score"]] = 70, 99
    assert np.ptp(by_sex(answer(rows, **MEAN)), axis=1).max() == 0


@pytest.mark.parametrize(
    ("rows", "need"),
    [
        (patients(29), "30 people"),
        (patients(40).assign(score=np.nan), "30 people"),
        (patients(40).assign(arm=["new"] * 9 + ["usual"] * 31), "10 people in each arm"),
        (patients(40).assign(age=[30] * 9 + [None] * 31), '10 people behind the covariate "mean_'),
    ],
)
def test_the_policy_declines_small_groups(answer, rows, need):
    with pytest.raises(PolicyError, match=need):
        answer(rows)


def test_the_policy_admits_its_stated_minimum(answer):
    rows = patients(30).assign(arm=["new"] * 10 + ["usual"] * 20)
    assert np.isfinite(answer(rows).values).all()


def test_the_policy_declines_more_parameters_than_the_people_bear(answer):
    names = [f"x{number}" for number in range(10)]
    rows = pd.DataFrame(noise((30, 10)), columns=names).assign(score=5)
    wide = {
        "features": {name: {} for name in names},
        "covariates": {},
        "grid": {"points": {name: [0] for name in names}},
    }
    with pytest.raises(PolicyError, match="11 parameters"):
        answer(rows, {}, "linear", **MEAN, **wide)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"setting": "rural"}, 'lacks the covariate "beds"'),
        (STATED | {"wards": 3}, "unknown covariate 'wards'"),
        (STATED | {"mean_age": 50}, "computes the covariate"),
        (STATED | {"beds": "1,200"}, "must be a finite number"),
    ],
)
def test_stated_covariates_must_be_those_of_the_manifest(answer, stated, message):
    with pytest.raises(InputError, match=message):
        answer(patients(), stated)


def test_what_a_library_says_about_the_rows_stays_inside(answer, monkeypatch, recwarn):
    def indiscreet(task, regress):
        warnings.warn(f"odd value {task.outcome[0]}", stacklevel=1)
        raise ValueError(f"cannot use {task.outcome[0]}")

    monkeypatch.setattr(doubly_robust, "effect_scores", indiscreet)
    with pytest.raises(MetaHuntError, match="failed with ValueError") as failure:
        answer(patients())
    assert "cannot use" not in "".join(traceback.format_exception(failure.value))
    assert (failure.value.__context__, recwarn.list) == (None, [])
