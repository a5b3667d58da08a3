"""Updating a model, validating it, and improving a site's own release."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.metrics import brier_score_loss, r2_score, roc_auc_score
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from benchmarks.site_answers import fitted, site_answer
from benchmarks.validation import one_site
from metahunt import MetaHuntWarning, TargetModel
from metahunt.errors import InputError
from metahunt.target.building import for_site
from metahunt_site.disclosure.policy import Policy
from tests.site.questions import trial
from tests.target.consortia import (
    consortium,
    model_from,
    model_of,
    on_the_grid,
    people,
    survival_model,
)

UNLIKE = np.array([0, 1.5, -1.2, 0.8])


def known(kind, count, site=UNLIKE, seed=0):
    return people(kind, 2 * count, site, seed).query("kind != 'b'")[:count]


def measures(found):
    return found.table.set_index("measure")


def test_with_no_rows_an_update_is_the_prediction():
    model, rows = model_of("risk"), known("risk", 20)
    for nothing in (rows[:0], rows.assign(y=np.nan)):
        pd.testing.assert_frame_equal(model.update(nothing).predict(rows), model.predict(rows))


@pytest.mark.parametrize(("kind", "close"), [("mean", 0.07), ("risk", 0.03), ("effect", 0.13)])
def test_more_rows_lead_to_the_sites_own_function_however_unlike_the_others(kind, close):
    new, errors, lengths = known(kind, 300, seed=1), [], []
    for count in (0, 50, 8000):
        found = model_of(kind).update(known(kind, count)).predict(new)
        errors.append(np.sqrt(np.mean((found["estimate"] - new["truth"]) ** 2)))
        lengths.append((found["upper"] - found["lower"]).mean())
    assert errors[2] < close < errors[1] < errors[0]
    assert lengths[2] < lengths[0] / 2
    assert new["truth"].between(found["lower"], found["upper"]).mean() > 0.85


def test_two_updates_are_about_one_of_both_batches():
    model, rows = model_of("mean"), known("mean", 200, site=UNLIKE / 6)
    twice, once = model.update(rows[:100]).update(rows[100:]), model.update(rows)
    assert twice.own_rows == 200
    assert_allclose(twice.predict(rows)["estimate"], once.predict(rows)["estimate"], atol=0.05)


def test_a_persons_repeated_rows_count_once():
    model, rows = model_of("mean"), known("mean", 30, site=UNLIKE / 6).assign(id=range(30))
    once, copied = (
        model.update(own, id="id").predict(rows) for own in (rows, pd.concat([rows] * 9))
    )
    assert_allclose(copied["upper"] - copied["lower"], once["upper"] - once["lower"], rtol=0.1)


def test_censored_rows_update_each_arm_and_time():
    rows = trial(6000, 99)
    rows["days"] //= np.where(rows["arm"] == "low", 2, 1)
    found = (
        survival_model()
        .update(rows)
        .predict(pd.DataFrame({"sex": ["F"]}))
        .set_index(["arm", "days"])
    )
    for arm in ("none", "low"):
        own = rows.query("arm == @arm and sex == 'F'")
        curve = SurvfuncRight(own["days"], own["died"])
        assert found.loc[(arm, 90), "estimate"] == pytest.approx(
            1 - curve.surv_prob[curve.surv_times <= 90][-1], abs=0.02
        )


def test_confounded_rows_are_adjusted_in_an_update_and_a_validation():
    def ward(count, seed, effect):
        random = np.random.default_rng(seed)
        sick = random.normal(size=count)
        treated = random.random(count) < expit(sick)
        y = effect * treated + 2 * sick + random.normal(size=count)
        return pd.DataFrame({"t": 1 * treated, "sick": sick, "y": y})

    asked = {
        "name": "ward",
        "uncertainty": True,
        "outcome": {"column": "y"},
        "confounders": {"sick": {}},
    }
    asked |= {"treatment": {"column": "t", "arms": [0, 1]}}
    rows = ward(6000, 9, effect=2)
    for estimand in ("arms", "cate"):
        model = model_from(
            asked | {"estimand": estimand}, [ward(200, seed, 1) for seed in range(6)]
        )
        found = model.update(rows).predict(rows[:1])["estimate"].to_numpy()
        assert np.diff(found, prepend=0)[-1] == pytest.approx(2, abs=0.15)
        table = measures(model.validate(rows))["estimate"]
        assert [table["predicted effect"], table["observed effect"]] == pytest.approx(
            [1, 2], abs=0.2
        )


def test_an_updated_file_says_that_it_stays_at_the_site(tmp_path):
    for model, stays in (
        (model_of("mean"), False),
        (model_of("mean").update(known("mean", 9)), True),
    ):
        model.save(file := tmp_path / f"{stays}.json")
        assert ("stays at that site" in json.loads(file.read_text()).get("warning", "")) == stays
        assert TargetModel.load(file).own_rows == 9 * stays
    assert file.stat().st_mode & 0o077 == 0


def test_the_measures_of_a_risk_are_the_reference_libraries():
    rows = known("risk", 800, site=UNLIKE / 4)
    risk, found = model_of("risk").predict(rows)["estimate"], model_of("risk").validate(rows)
    table, y = measures(found), rows["y"]
    slope = sm.Logit(y, sm.add_constant(logit(risk))).fit(disp=0, cov_type="HC1")
    expected = {
        "predicted": risk.mean(),
        "observed": y.mean(),
        "calibration slope": slope.params.iloc[1],
    }
    expected |= {"AUC": roc_auc_score(y, risk), "Brier score": brier_score_loss(y, risk)}
    assert dict(table["estimate"][list(expected)]) == pytest.approx(expected, abs=1e-5)
    assert_allclose(
        table.loc["observed"][1:], proportion_confint(y.sum(), 800, method="wilson"), atol=1e-3
    )
    assert_allclose(table.loc["calibration slope"][1:], slope.conf_int().iloc[1], atol=5e-3)
    assert table.loc["Brier score", "upper"] == pytest.approx(
        expected["Brier score"] + 1.96 * ((y - risk) ** 2).sem(), abs=3e-3
    )
    drawn = found.figure.axes[0].lines[0].get_xydata()
    assert_allclose(
        drawn,
        np.transpose([own.groupby(pd.qcut(risk, 10), observed=True).mean() for own in (risk, y)]),
    )


def test_a_mean_gets_r_squared_and_an_effect_the_sites_own_estimate():
    rows = known("mean", 400)
    table = measures(model_of("mean").validate(rows))
    assert table.loc["R²", "estimate"] == pytest.approx(
        r2_score(rows["y"], model_of("mean").predict(rows)["estimate"])
    )
    assert table.loc["observed less predicted", "lower"] > 1
    rows = known("effect", 400)
    table = measures(model_of("effect").validate(rows))
    assert table.loc["observed effect", "estimate"] == pytest.approx(
        rows.groupby("t")["y"].mean().diff()[1]
    )


def test_censored_rows_are_validated_by_kaplan_meier():
    rows = trial(3000, 50)
    table = survival_model().validate(rows).table.set_index(["time", "arm", "measure"]).sort_index()
    own = rows.query("arm == 'low'")
    curve = SurvfuncRight(own["days"], own["died"])
    assert table.loc[(180, "low", "observed"), "estimate"] == pytest.approx(
        1 - curve.surv_prob[curve.surv_times <= 180][-1]
    )
    risks = 0.04 + 0.96 * (1 - np.exp(-182 / np.array([300, 120])))
    assert table.loc[(180, "all", "Brier score"), "estimate"] == pytest.approx(
        np.mean(risks * (1 - risks)), abs=0.01
    )


def test_a_handful_without_events_gets_an_interval_and_no_auc():
    found = model_of("risk").validate(known("risk", 8).assign(y=0))
    assert measures(found).loc["observed", "upper"] > 0.3
    assert measures(found).loc[["AUC", "calibration slope"]].isna().all(axis=None)
    with pytest.raises(InputError, match="No row has both"):
        model_of("risk").validate(known("risk", 8).assign(kind="b"))


def test_it_says_if_the_rows_were_used_in_an_update(tmp_path):
    rows = known("risk", 120)
    model_of("risk").update(rows[:60]).save(tmp_path / "model.json")
    model = TargetModel.load(tmp_path / "model.json")
    rows[50:][::-1].to_csv(tmp_path / "rows.csv", index=False)
    assert model.validate(rows[60:]).used_in_update is False
    with pytest.warns(MetaHuntWarning, match="10 rows were already used"):
        assert model.validate(tmp_path / "rows.csv").used_in_update is True
    with pytest.warns(MetaHuntWarning, match="count twice"):
        model.update(rows[:60])
    alike = survival_model().update(trial(300).assign(days=200))
    assert alike.validate(trial(200, 1).assign(days=200)).used_in_update is None


def test_without_folds_the_others_are_fitted_again_without_the_site():
    manifest, _, answers = consortium("mean")
    fit, rest = (fitted(manifest, own, conformal="none") for own in (answers, answers[1:]))
    others = TargetModel(for_site(manifest, fit, "fit", 0, "first")[0])
    grid = pd.DataFrame(manifest.grid.points).query("45 < age < 85")
    expected = on_the_grid(rest, fit.sites.covariates[:1])[grid.index]
    assert_allclose(others.predict(grid)["estimate"], expected, atol=0.02)


def test_a_sites_own_release_counts_once():
    manifest, _, answers = consortium("mean")
    rows, found = known("mean", 200), []
    for shift in (0, 0.2):
        values = [None if value is None else value + shift for value in answers[0].values]
        fit = fitted(manifest, [replace(answers[0], values=values), *answers[1:]])
        found.append([TargetModel(own) for own in for_site(manifest, fit, "fit", 0, "first")])
    (others, improved), (others_after, improved_after) = (
        [own.predict(rows) for own in pair] for pair in found
    )
    assert (others_after["estimate"] - others["estimate"]).abs().max() < 0.02
    assert 0.17 < (improved_after["estimate"] - improved["estimate"]).mean() < 0.2
    # It is more precise than the site alone, but not as if it had twice its people.
    length = (improved["upper"] - improved["lower"]).mean()
    assert 3.92 / 600**0.5 < length < 3.92 * np.sqrt(15 / 600)


def test_a_site_with_a_far_lower_risk_than_predicted_reaches_its_own():
    manifest, _, answers = consortium("risk")
    rows = known("risk", 4000, np.array([0, -2.5, 0, 0]))
    own = site_answer(manifest, rows, "auto", Policy(), covariates={"w": 0.0})
    fit = fitted(manifest, [own, *answers[1:]])
    others, improved = (
        TargetModel(model).predict(rows)["estimate"].mean()
        for model in for_site(manifest, fit, "fit", 0, "first")
    )
    assert others > 4 * rows["y"].mean()
    assert improved == pytest.approx(rows["y"].mean(), abs=0.015)


def test_without_events_an_observed_risk_rests_on_those_who_were_followed():
    rows = trial(400).assign(died=0, days=np.where(np.arange(400) < 40, 200, 20))
    table = survival_model().validate(rows).table.set_index(["time", "arm", "measure"]).sort_index()
    for time, followed in ((14, 400), (180, 40)):
        wilson = proportion_confint(0, followed, method="wilson")[1]
        assert table.loc[(time, "all", "observed"), "upper"] == pytest.approx(wilson)
    effect = table.loc[(180, "low", "observed effect")]
    newcombe = confint_proportions_2indep(0, 10, 0, 20)
    assert [effect["lower"], effect["upper"]] == pytest.approx(newcombe)


def test_with_few_events_the_auc_the_brier_score_and_the_slope_are_covered():
    found = one_site("too spread", 100, 0.03, 120)
    assert np.nanmean(found["covered"], axis=0).min() >= 0.93
