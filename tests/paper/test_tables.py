"""A paper's tables, beside the pooled rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from benchmarks.paper import gaps, pooled
from benchmarks.paper.fits import fit_of, tables_of
from benchmarks.paper.simulated import TOTALS, Trial
from metahunt.errors import InputError
from metahunt.protocol.api import SummaryRequest, TotalRequest
from metahunt.totals import model

SMALL = Trial(sites=6, sizes=(80, 160), ratio=0.6)


def summed(trial, rows=None, **changes):
    rows = trial.rows(0) if rows is None else rows
    return *fit_of(trial.analysis() | TOTALS | changes, rows), rows


def codes(found):
    return {own.code for own in found.notices}


@pytest.mark.parametrize(
    ("kind", "chance"), [("risk", 0.5), ("mean", None), ("rate", None), ("time", None)]
)
def test_counts_are_exact_and_coefficients_near_those_of_the_pooled_rows(kind, chance):
    trial = replace(SMALL, kind=kind, chance=chance)
    rows = trial.rows(0)
    rows.loc[rows.index[::9], "x0"], rows.loc[rows.index[::11], "x1"] = np.nan, None
    fit, weights, _ = summed(trial, rows)
    assert gaps.of_counts(fit, rows) < 1e-9
    assert gaps.of_coefficients(fit, rows, weights).max() < (1e-6 if kind == "mean" else 0.3)

    found, is_treated = tables_of(fit, "balance", "outcomes"), (rows["arm"] == "B").to_numpy()
    balance, x = found["balance"].set_index(["feature", "level"]), rows["x0"].to_numpy()
    arms = [own & ~np.isnan(x) for own in (is_treated, ~is_treated)]
    spread = np.sqrt(np.mean([x[own].var(ddof=1) for own in arms]))
    for column, w in (("before_weighting", 1 + 0 * weights), ("standardised_difference", weights)):
        apart = np.subtract(*(np.average(x[own], weights=w[own]) for own in arms))
        assert balance[column].iloc[0] == pytest.approx(apart / spread, abs=1e-7)
        at_level = (rows["x1"] == "b").to_numpy(bool)
        shares = [np.average(at_level[own], weights=w[own]) for own in (is_treated, ~is_treated)]
        usual = np.sqrt(np.mean([at_level[own].var() for own in (is_treated, ~is_treated)]))
        assert balance[column]["x1", "b"] == pytest.approx(np.subtract(*shares) / usual, abs=1e-7)
    if kind == "rate":
        sums = rows.groupby("arm")[["y", "t"]].sum()
        assert_allclose(found["outcomes"]["crude"], sums["y"] / sums["t"])


def test_a_rare_level_counts_with_the_commonest_so_that_subtraction_gives_nothing():
    rows = (trial := replace(SMALL, kind="risk")).rows(0)
    rows.loc[rows["x1"] == "c", "x1"] = "a"
    rows.loc[rows.index[:3], "x1"] = "c"
    found = tables_of(summed(trial, rows)[0])
    levels = found["people"].query("feature == 'x1'")
    assert levels.query("level == 'c'")["count"].isna().all()
    assert set(levels.query("level == 'a'")["includes"]) == {"c"}
    assert levels.groupby("arm")["count"].sum().to_dict() == rows["arm"].value_counts().to_dict()
    for name in ("subgroups", "coefficients"):
        assert found[name].query("level == 'c'")["estimate"].isna().all()
    assert found["subgroups"].query("feature == 'x1'")["people"].sum() == len(rows)


def test_a_level_with_no_event_gets_no_number_and_the_others_keep_theirs():
    rows = (trial := replace(SMALL, kind="risk")).rows(0)
    rows.loc[rows["x1"] == "c", "y"] = 0
    fit = summed(trial, rows)[0]
    for name, scale in (
        ("coefficients", "ratio"),
        ("subgroups", "ratio"),
        ("subgroups", "difference"),
    ):
        found = tables_of(fit, name, scale=scale)
        assert found[name].set_index("level")["estimate"].isna().loc[["b", "c"]].tolist() == [0, 1]
        assert codes(found) & {"no_estimate", "no_ratio"}


@pytest.mark.parametrize("kind", ["mean", "risk"])
def test_a_column_that_repeats_another_gets_no_coefficient(kind):
    rows = (trial := replace(SMALL, kind=kind)).rows(0)
    features = trial.analysis()["features"] | {"again": {"range": [-12, 12]}}
    fit = summed(trial, rows.assign(again=2 * rows["x0"]), features=features)[0]
    found = tables_of(fit, "coefficients")["coefficients"]
    assert set(found[found["estimate"].isna()]["feature"]) == {"x0", "again"}


def test_a_model_that_does_not_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(model, "_MOST_STEPS", 1)
    found = tables_of(summed(replace(SMALL, kind="risk"))[0])
    assert found["effects"]["estimate"].isna().all()
    assert found["outcomes"]["crude"].notna().all()
    assert "not_converged" in codes(found)
    with pytest.raises(KeyError, match="did not converge"):
        found["coefficients"]


def test_the_test_of_interaction_is_that_of_least_squares_and_bands_are_thirds():
    rows = (trial := replace(SMALL, kind="mean")).rows(0)
    rows["y"] += 0.4 * (rows["arm"] == "B") * (rows["x1"] == "c")
    found = tables_of(summed(trial, rows)[0], "subgroups")
    test = sm.OLS.from_formula("y ~ x0 + arm * x1", rows).fit().wald_test_terms(scalar=True)
    ours = found["subgroups"].groupby("feature")["p_interaction"].first()
    assert stats.norm.isf(ours["x1"]) == pytest.approx(
        stats.norm.isf(test.table["pvalue"]["arm:x1"]), abs=0.1
    )
    low, _, high = found["subgroups"]["level"][:3]
    cuts = float(low.removeprefix("under ")), float(high.removesuffix(" or over"))
    assert_allclose([np.mean(rows["x0"] < cut) for cut in cuts], [1 / 3, 2 / 3], atol=0.05)
    assert "6 were looked at, with 2 tests" in found.warnings[0]


def test_releases_find_an_interaction_that_is_there_and_none_that_is_not():
    rows = (trial := replace(SMALL, kind="mean", sites=10)).rows(0)
    rows["y"] += 1.2 * (rows["arm"] == "B") * (rows["x1"] == "b")
    rows["x0"] = np.random.default_rng(0).permutation(rows["x0"])
    found = tables_of(fit_of(trial.analysis(), rows)[0])
    tests = found["subgroups"].groupby("feature")["p_interaction"].first()
    assert tests["x1"] < 0.001 < 0.05 < tests["x0"]
    assert set(found) == {"flow", "outcomes", "effects", "subgroups", "sites"}
    assert found["sites"]["weight"].sum() == pytest.approx(1)
    assert "[totals]" in found.found.absent["people"]


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_few_sites_get_the_common_effect_and_are_told_how_little_is_known(count):
    trial = replace(SMALL, kind="mean", sites=count)
    fit = fit_of(trial.analysis(), trial.rows(count))[0]
    found = fit.summary(
        SummaryRequest(functional={"subgroup": {"arm": "B"}, "versus": {"arm": "A"}})
    )
    y, errors = np.transpose([[own.estimate, own.standard_error] for own in found.sites])
    theirs = combine_effects(y, errors**2)
    assert_allclose([found.common.lower, found.common.upper], theirs.conf_int(use_t=False)[0])
    weights = 1 / (errors**2 + found.tau_upper**2)
    misfit = weights @ (y - np.average(y, weights=weights)) ** 2
    assert misfit == pytest.approx(stats.chi2.ppf(0.025, count - 1))
    assert "few_sites" in codes(found)
    (row,) = tables_of(fit, "effects")["effects"].to_dict("records")
    assert fit.summary(
        SummaryRequest(
            functional={"subgroup": {"arm": "B"}, "versus": {"arm": "A"}}, alpha=row["p_value"]
        )
    ).upper == pytest.approx(0, abs=1e-8)


@pytest.fixture(scope="module")
def followed():
    rows = SMALL.rows(1)
    return summed(SMALL, rows)[0], fit_of(SMALL.analysis(), rows)[0], rows


def test_hazard_ratios_are_coxs(followed):
    total, released, rows = followed
    ones, question = np.ones(len(rows)), total.subject.question
    assert gaps.of_the_common_hazard_ratio(released, rows) < 0.1
    assert gaps.of_the_total_hazard_ratio(total, rows, ones) < 0.1
    x, (time, died) = np.c_[rows["arm"] == "B", rows["x0"]], pooled.followed(question, rows)
    theirs = sm.PHReg(time, x, died).fit()
    assert_allclose(
        pooled.weighted_cox(x, time, died, ones), [theirs.params, theirs.bse], rtol=1e-5
    )
    for fit, name, error in (
        (released, "common_", pooled.stratified_cox(question, rows)[1]),
        (total, "", pooled.regression(question, rows, ones)["error"].iloc[0]),
    ):
        found = tables_of(fit, "effects", scale="hazard_ratio")
        ours = np.log(found["effects"][f"{name}upper"] / found["effects"][f"{name}lower"]) / 3.92
        assert ours.item() == pytest.approx(error, rel=0.15)
        assert "hazards_not_proportional" not in codes(found)


def test_hazards_that_cross_get_a_notice_from_either_source():
    trial = replace(SMALL, sites=8, sizes=(200, 300), crossing=1, features=0, ratio=1)
    for changes in (TOTALS, {}):
        fit = fit_of(trial.analysis() | changes, trial.rows(0))[0]
        assert "hazards_not_proportional" in codes(tables_of(fit, "effects", scale="hazard_ratio"))


def test_curves_medians_and_restricted_means_are_kaplan_and_meiers():
    trial = replace(SMALL, features=0, ratio=4, sites=10)
    fit, _, rows = summed(trial)
    found = tables_of(fit, "curves", "survival")
    assert gaps.of_curves(fit, rows) < 0.01
    for row in found["curves"].itertuples():
        assert row.at_risk == ((rows["arm"] == row.arm) & (rows["t"] >= row.time)).sum()
    ours, means = found["survival"].set_index(["measure", "arm"]), []
    for arm, own in rows.groupby("arm"):
        curve = sm.SurvfuncRight(*pooled.followed(fit.subject.question, own))
        areas = np.diff(np.r_[0, curve.surv_times, 3]) * np.r_[1, curve.surv_prob]
        later = areas[::-1].cumsum()[::-1][1:]
        variance = later**2 @ (curve.n_events / curve.n_risk / (curve.n_risk - curve.n_events))
        means.append((areas.sum(), variance))
        mean = ours.loc["restricted_mean", arm]
        assert mean["estimate"] == pytest.approx(areas.sum(), abs=0.01)
        assert mean["upper"] - mean["estimate"] == pytest.approx(1.96 * variance**0.5, rel=0.03)
    median = ours.loc["median", "B"][["estimate", "lower", "upper"]].astype(float)
    assert_allclose(median, [curve.quantile(0.5), *curve.quantile_ci(0.5)], rtol=0.06)
    assert pd.isna(ours["estimate"]["median", "A"])
    gain = ours["estimate"]["restricted_mean_difference", "B"]
    assert gain == pytest.approx(means[1][0] - means[0][0], abs=0.01)


@pytest.mark.parametrize(
    ("subgroup", "versus"),
    [
        ({"arm": "B", "t": 3}, {"arm": "A", "t": 3}),
        ({"arm": "B", "x1": "a"}, {"arm": "B", "x1": "b"}),
        ({"x1": "a"}, {"x1": "b"}),
    ],
)
def test_a_hazard_ratio_names_two_arms_and_no_time(followed, subgroup, versus):
    asked = {"subgroup": subgroup, "versus": versus, "scale": "hazard_ratio"}
    with pytest.raises(InputError, match=r'no time.*"A", "B"'):
        followed[0].total(TotalRequest(functional=asked))
    with pytest.raises(InputError, match=r'no time.*"A", "B"'):
        followed[1].summary(SummaryRequest(functional=asked))


def test_a_scale_that_the_analysis_lacks_is_refused_with_those_that_it_has():
    trial = replace(SMALL, kind="rate", features=0)
    for scale in ("hazard_ratio", "odds_ratio"):
        with pytest.raises(InputError, match=r'scales are "difference", "ratio"\.'):
            tables_of(summed(trial)[0], scale=scale)
    analysis = (trial := replace(SMALL, features=0)).analysis()
    analysis["outcome"].pop("hazard_ratio")
    with pytest.raises(InputError, match=r'hazard_ratio = true.*"odds_ratio"'):
        tables_of(fit_of(analysis, trial.rows(0))[0], scale="hazard_ratio")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimand": "mean", "treatment": None}, 'the estimand "arms"'),
        ({"estimand": "cate"}, 'the estimand "arms"'),
        ({"uncertainty": False}, "uncertainty = true"),
        (
            {"outcome": {"column": "y", "levels": [0, 1], "hazard_ratio": True}},
            "`time` and `times`",
        ),
    ],
)
def test_an_analysis_cannot_ask_for_a_hazard_ratio_that_it_could_not_give(changes, words):
    with pytest.raises(ValueError, match=words):
        fit_of(SMALL.analysis() | changes, SMALL.rows(0))


def test_a_site_without_events_is_not_among_the_hazards_and_three_arms_each_get_a_ratio():
    trial = replace(SMALL, features=0, sizes=(150, 200))
    rows, analysis = trial.rows(0), trial.analysis()
    rows.loc[rows["site"] == 2, "y"] = 0
    rows.loc[rows.index[::3], "arm"] = "C"
    analysis["treatment"] |= {"arms": ["A", "B", "C"], "propensity": [0.33, 0.33, 0.34]}
    found = tables_of(fit := fit_of(analysis, rows)[0], "effects", "sites", scale="hazard_ratio")
    assert set(found["sites"]["site"]) == set("01345")
    for arm, ours in enumerate(found["effects"]["common"], 1):
        theirs, error = pooled.stratified_cox(fit.subject.question, rows, arm)
        assert abs(np.log(ours) - theirs) < 0.3 * error
