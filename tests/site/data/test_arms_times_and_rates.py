"""A site's values for each kind of question, against references and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.duration.survfunc import SurvfuncRight

from metahunt.errors import InputError, PolicyError
from tests.site.answers import answer, variance
from tests.site.questions import ARMS, DEATH, SEX, SURVIVAL, asking, trial, values

OBSERVED = {"column": "arm", "arms": ["none", "low"]}
RATE = {"column": "falls", "exposure": "years"}


def kaplan_meier(rows, part="surv_prob"):
    curve = SurvfuncRight(rows["days"], rows["died"])
    return np.array([getattr(curve, part)[curve.surv_times <= t][-1] for t in SURVIVAL["times"]])


def confounded(count, seed=0):
    """The sick are treated, and fare worse. Treatment adds 1, and the arms' means are 2 and 3."""
    random = np.random.default_rng(seed)
    sick, sex = random.normal(size=count), random.choice(["F", "M"], count)
    sick += (sex == "M") - 0.5
    treated = random.random(count) < expit(sick)
    score = 2 + treated + 2 * sick + random.normal(size=count)
    return pd.DataFrame(
        {"arm": np.where(treated, "low", "none"), "sex": sex, "sick": sick, "score": score}
    )


@pytest.mark.parametrize("uncertainty", [True, False])
@pytest.mark.parametrize("learner", ["auto", "forest"])
def test_without_features_each_arm_has_its_kaplan_meier_risks(learner, uncertainty):
    rows = trial()
    assert (rows.query("died == 1")["days"] == 0).sum() > 5
    found = values(asking(SURVIVAL, uncertainty=uncertainty), rows, 3, 3, learner=learner)
    assert_allclose(found, [1 - kaplan_meier(rows[rows["arm"] == arm]) for arm in ARMS["arms"]])


def test_the_curves_give_greenwoods_variance(monkeypatch):
    monkeypatch.setattr("metahunt_site.data.learning.plan.USUAL_CURVES", 64)
    cohorts = [trial(seed=seed) for seed in range(12)]
    found = [np.square(answer(asking(SURVIVAL, None), rows).errors).sum(axis=0) for rows in cohorts]
    expected = [kaplan_meier(rows, "surv_prob_se") ** 2 for rows in cohorts]
    assert_allclose(np.mean(found, axis=0), np.mean(expected, axis=0), rtol=0.15)


def test_an_effect_on_a_risk_is_the_difference_of_the_arms():
    rows = trial().query("arm != 'high'")
    two = {"column": "arm", "treated": "low", "control": "none", "propensity": 1 / 3}
    arms = values(asking(SURVIVAL, two, SEX), rows, 2, 2, 3)
    assert_allclose(
        values(asking(SURVIVAL, two, SEX, estimand="cate"), rows, 2, 3), arms[:, 1] - arms[:, 0]
    )


def test_each_level_has_its_own_risk_in_each_arm():
    rows = trial(1200)
    shares = rows.groupby(["sex", "arm"])["died"].mean().unstack()[ARMS["arms"]]
    assert_allclose(values(asking(features=SEX), rows, 2, 3), shares, atol=1e-3)


def test_small_arms_share_the_features_effects():
    found = answer(
        asking(features=SEX), trial(60).assign(sex=np.repeat(["F", "M"], 30)), min_events=1
    )
    men_less_women = np.diff(np.reshape(found.values, (2, 3)).astype(float), axis=0)[0]
    assert_allclose(men_less_women, men_less_women[0])
    assert men_less_women[0] != 0
    assert any("share their slopes" in note for note in found.notes)


def test_a_thin_arm_is_a_gap_and_the_others_are_served():
    rows = trial().drop(trial().query("arm == 'high'").index[9:])
    found = answer(asking(), rows)
    means = rows.groupby("arm")["died"].mean()
    assert found.values == [pytest.approx(means["none"]), pytest.approx(means["low"]), None]
    assert not np.array(found.errors)[:, 2].any()
    with pytest.raises(PolicyError, match="10 people in each arm, but the smallest has 9"):
        answer(asking(uncertainty=False), rows)


def test_a_site_followed_for_90_days_gives_no_risk_at_180_however_many_died():
    rows = trial()
    rows = rows.assign(died=rows["died"] * (rows["days"] <= 90), days=rows["days"].clip(upper=90))
    assert np.isnan(values(asking(SURVIVAL, None), rows)).tolist() == [False, False, True]
    with pytest.raises(PolicyError, match="followed to each time"):
        answer(asking(SURVIVAL, None), rows.assign(days=rows["days"] / 365))


def test_where_everyone_died_early_the_later_risk_is_known():
    rows = pd.DataFrame({"days": range(40), "died": 1})
    assert_allclose(values(asking(SURVIVAL, None), rows), [15 / 40, 1, 1])


def test_a_last_death_among_many_censored_makes_no_later_risk_of_one():
    rows = pd.DataFrame({"days": range(100), "died": [0] * 30 + [1] * 70})
    assert_allclose(values(asking(SURVIVAL, None), rows), [0, 61 / 70, np.nan], atol=1e-12)


def test_a_rate_is_events_over_exposure():
    random = np.random.default_rng(0)
    rows = trial(900).assign(years=random.uniform(0.01, 3, 900))
    rows["falls"] = random.poisson(2 * rows["years"])
    totals = rows.groupby("sex")[["falls", "years"]].sum()
    assert_allclose(
        values(asking(RATE, None, SEX), rows), totals["falls"] / totals["years"], atol=1e-3
    )
    found = answer(asking(RATE, None), rows)
    assert found.values == [pytest.approx(rows["falls"].sum() / rows["years"].sum())]
    assert variance(found, [1]) == pytest.approx(2 / rows["years"].sum(), rel=0.5)


@pytest.mark.parametrize(
    ("outcome", "events"),
    [
        ({"column": "age", "event": {"min": 60}}, "age >= 60"),
        ({"column": "age", "event": {"min": 40, "max": 50}}, "40 <= age <= 50"),
        ({"column": "arm", "levels": ARMS["arms"], "event": ["HIGH", "none"]}, "arm != 'low'"),
    ],
)
def test_an_event_is_derived_at_the_site(outcome, events):
    assert_allclose(values(asking(outcome, None), trial()), trial().eval(events).mean())


@pytest.mark.usefixtures("two_curves")
@pytest.mark.parametrize("learner", ["auto", "linear", "boosting"])
def test_confounders_are_adjusted_for_and_averaged_over(learner):
    rows, outcome = confounded(4000), {"column": "score"}
    crude = values(asking(outcome, OBSERVED, SEX), rows, 2, 2, learner=learner)
    adjusted = asking(outcome, OBSERVED, SEX, confounders={"sick": {}})
    assert np.diff(crude).min() > 2
    assert_allclose(values(adjusted, rows, 2, 2, learner=learner), [[1, 2], [3, 4]], atol=0.15)


def test_the_curves_of_an_adjusted_arm_and_effect_match_their_scatter():
    asked = asking({"column": "score"}, OBSERVED, confounders={"sick": {}})
    found = [answer(asked, confounded(150, seed)) for seed in range(60)]
    for weights in ([1, 0], [-1, 1]):
        scatter = np.var([np.dot(own.values, weights) for own in found])
        assert np.mean([variance(own, weights) for own in found]) == pytest.approx(scatter, rel=0.4)


def test_confounders_count_as_parameters():
    rows = confounded(40).assign(ward=np.arange(40) % 13)
    asked = asking({"column": "score"}, OBSERVED, confounders={"ward": {"levels": list(range(13))}})
    with pytest.raises(PolicyError, match="14 parameters for 40 people"):
        answer(asked, rows)


@pytest.mark.parametrize(("pull", "warns"), [(0, False), (4, True)])
def test_the_review_warns_where_arms_overlap_poorly(pull, warns):
    rows = confounded(300)
    rows["arm"] = np.where(
        pull * rows["sick"] > np.random.default_rng(1).logistic(size=300), "low", "none"
    )
    notes = answer(asking({"column": "score"}, OBSERVED, confounders={"sick": {}}), rows).notes
    assert any("overlap poorly" in note for note in notes) == warns


def test_a_share_is_computed_and_rounded_like_a_mean():
    covariates = {"women": {"share_of": {"sex": "f"}}, "mean_age": {"mean_of": "age"}}
    rows = trial()
    found = answer(asking(confounders=SEX | {"age": {}}, covariates=covariates), rows).covariates
    assert found == {
        "women": round((rows["sex"] == "F").mean(), 2),
        "mean_age": round(rows["age"].mean()),
    }


def test_an_own_model_gives_a_value_for_every_arm_and_time(site, tmp_path):
    site.publish(**asking(SURVIVAL))
    grid = pd.DataFrame(asking(SURVIVAL)["grid"].points).assign(value=np.arange(9) / 10)
    grid.assign(point=range(1, 10))[::-1].to_csv(tmp_path / "values.csv", index=False)
    rows = trial().drop(trial().query("arm == 'high'").index[9:])
    found = site.check(rows, values=tmp_path / "values.csv").release.values
    assert found == [0, 0.1, 0.2, 0.3, 0.4, 0.5, None, None, None]


def test_the_causal_forest_says_that_it_cannot_learn_arms():
    with pytest.raises(InputError, match="each arm's outcome"):
        answer(asking(DEATH), trial(), "causal-forest")


def test_the_order_of_rows_changes_no_digit():
    asked, rows = (
        asking(SURVIVAL, ARMS | {"propensity": None}, SEX, confounders={"age": {}}),
        trial(120),
    )
    one, other = (answer(asked, own) for own in (rows, rows[::-1]))
    assert (one.values, one.errors) == (other.values, other.errors)
