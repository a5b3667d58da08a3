"""Totals beside the pooled rows, with no server between them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks.totals import direct, pooled, simulated
from metahunt.errors import InputError
from metahunt.protocol.api import TotalRequest
from metahunt.totals import closing, opened
from metahunt.totals.choice import entries_of
from tests.totals.consortium import EFFECT, SECOND, TRIAL, people

AGE = {"features": {"sex": {"levels": ["F", "M"]}, "age": {"range": [0, 120]}}}
OBSERVED = {"treatment": {"column": "arm", "arms": ["usual", "new"]}}


def asking(rows, **changes):
    rows = rows if "site" in rows else rows.assign(site=np.arange(len(rows)) % 6)
    totals, _ = direct.opened(direct.as_manifest(TRIAL | changes), rows)
    return lambda functional, **rest: totals.total(TotalRequest(functional=functional, **rest))


def codes(total):
    return [own.code for own in total.warnings]


def refusal(ask, functional):
    with pytest.raises(InputError) as refused:
        ask(functional)
    return refused.value.code


def test_a_means_effect_is_exactly_that_of_least_squares():
    ask, rows = asking(rows := people(400), **SECOND | AGE), rows.assign(new=rows.arm == "new")
    fit, found = smf.ols("score ~ new + sex + age", rows).fit(), ask(EFFECT)
    assert (found.estimate, found.exact) == (
        pytest.approx(fit.params["new[T.True]"], rel=1e-9),
        True,
    )
    assert_allclose([found.lower, found.upper], fit.conf_int().loc["new[T.True]"], rtol=2e-3)
    fit, men = smf.ols("score ~ new * sex + age", rows).fit(), rows[rows.sex == "M"]
    for sex, group in (("M", men), ("F", rows[rows.sex == "F"])):  # one of them is the commonest
        found = ask({"subgroup": {"arm": "new", "sex": sex}})
        assert found.estimate == pytest.approx(fit.predict(group.assign(new=True)).mean(), rel=1e-9)
    person = {"age": 70, "sex": "M"}
    expected = (
        smf.ols("score ~ new + sex + age", rows)
        .fit()
        .predict(pd.DataFrame([person | {"new": True}]))
    )
    assert ask({"at": person | {"arm": "new"}}).estimate == pytest.approx(expected[0], rel=1e-9)


def test_with_no_feature_the_ratios_are_those_of_the_two_by_two_table():
    ask = asking(rows := people(500), features={})
    (a, b), (c, d) = (np.bincount(rows.died[rows.arm == arm])[::-1] for arm in ("new", "usual"))
    odds, risks = ask(EFFECT | {"scale": "odds_ratio"}), ask(EFFECT | {"scale": "ratio"})
    assert_allclose(
        [odds.estimate, odds.standard_error**2], [a * d / b / c, 1 / a + 1 / b + 1 / c + 1 / d]
    )
    assert_allclose([risks.estimate, risks.standard_error**2], [a / c, 1 / a + 1 / c - 2 / 250])
    assert (odds.exact, odds.p_value < 0.05) == (True, odds.upper < 1)


@pytest.mark.parametrize(
    "name", ["a risk, sites of 1 to 20", "overdispersed counts", "the same, with censoring"]
)
def test_effects_lie_near_those_of_the_same_model_of_the_pooled_rows(name):
    design = simulated.DESIGNS[name]
    manifest, (rows, _) = (
        direct.as_manifest(simulated.question(design)),
        simulated.simulate(design, 0),
    )
    totals, weights = direct.opened(manifest, rows)
    for within, most in (({}, 0.25), ({"sex": "M"}, 0.6), ({"age": {"min": 65}}, 0.6)):
        when = {"t": 4} if design.kind == "time" else {}
        sides = {
            side: {"arm": arm} | when | within for side, arm in (("subgroup", "B"), ("versus", "A"))
        }
        found = totals.total(TotalRequest(functional=sides))
        theirs, error = pooled.difference(manifest, rows, weights, within)
        assert abs(found.estimate - theirs) < most * error
        assert found.standard_error == pytest.approx(
            error, rel=0.35 if design.kind == "rate" else 0.15
        )


def test_events_that_are_recorded_at_visits_give_kaplan_and_meiers_risks():
    random, rows = np.random.default_rng(0), people(1500)
    event, leaving = random.exponential(12, 1500), random.choice([6, 12, 24, 24], 1500)
    rows = rows.assign(
        died=1 * (event <= leaving), months=np.minimum(6 * np.ceil(event / 6), leaving)
    )
    ask = asking(
        rows, features={}, outcome=TRIAL["outcome"] | {"time": "months", "times": [6, 12, 24]}
    )
    curve = SurvfuncRight(*rows[rows.arm == "new"][["months", "died"]].T.to_numpy())
    for time in (6, 12, 24):
        found = ask({"subgroup": {"arm": "new", "months": time}})
        assert found.estimate == pytest.approx(
            1 - curve.surv_prob[curve.surv_times == time][0], abs=0.005
        )


def test_a_subgroup_has_its_own_mix_and_at_sets_a_feature_for_everyone():
    rows = people(4000)
    rows["age"] += 15 * (rows.sex == "M")
    rows["score"] = rows.age / 2
    ask, men = asking(rows, **SECOND | AGE), {"arm": "new", "sex": "M"}
    own, everyone = ask({"subgroup": men}), ask({"at": men})
    assert_allclose(
        [own.estimate, everyone.estimate], [rows.score[rows.sex == "M"].mean(), rows.score.mean()]
    )
    assert ("their own mix" in own.over, "as if" in everyone.over) == (True, True)


@pytest.mark.parametrize(("step", "ends"), [(1, [0, 4]), (0.5, [0, 3])])
def test_a_subgroup_of_a_score_holds_those_at_its_bounds(step, ends):
    random, rows = np.random.default_rng(0), people(6000)
    rows["grade"] = step * random.choice(5, 6000, p=[0.3, 0.3, 0.25, 0.1, 0.05])
    rows["score"] = 30 + 10 * rows.grade / step + random.normal(0, 3, 6000)
    ask = asking(rows, **SECOND, features={"grade": {"range": ends}})
    for condition, members in [
        ({"min": 2 * step}, rows.grade >= 2 * step),
        ({"max": 0}, rows.grade == 0),
        (2 * step, rows.grade == 2 * step),
    ]:
        found = ask({"subgroup": {"arm": "new", "grade": condition}})
        assert (found.estimate, codes(found)) == (
            pytest.approx(rows.score[members].mean(), abs=0.3),
            [],
        )


def test_a_skewed_outcome_with_one_large_value_is_opened():
    rows = people(300).assign(score=np.r_[60, np.random.default_rng(0).lognormal(size=299)])
    ask = asking(rows, outcome={"column": "score", "range": [0, 10_000]}, features={})
    assert ask({"subgroup": {"arm": rows.arm[0]}}).estimate == pytest.approx(
        rows.score[rows.arm == rows.arm[0]].mean()
    )


def test_an_answer_by_a_number_that_fills_little_of_its_range_says_so():
    ask = asking(people(2000), features={"age": {"range": [0, 5000]}})
    assert codes(ask({"subgroup": {"arm": "new", "age": {"min": 70}}})) == ["number_known_coarsely"]
    assert codes(ask(EFFECT)) == []


def test_people_at_sites_that_lack_an_arm_are_said_to_have_no_weight():
    rows = people(1800).assign(site=np.arange(1800) % 9)
    rows.loc[rows.site > 5, "arm"] = "new"
    (notice,) = asking(rows, **OBSERVED)(EFFECT).warnings
    assert (notice.code, notice.startswith("600 people")) == ("people_without_weight", True)


def test_a_curve_replaces_the_straight_line_where_that_would_mislead():
    random, rows = np.random.default_rng(0), people(6000)
    rows["score"] = 30 + np.abs(rows.age - 60) * (rows.arm == "new") + random.normal(0, 2, 6000)
    old = {side: own | {"age": {"min": 75}} for side, own in EFFECT.items()}
    found = asking(rows, **SECOND | AGE)(old)
    assert (found.curved, found.estimate) == (
        True,
        pytest.approx((rows.age[rows.age >= 75] - 60).mean(), abs=0.6),
    )
    assert not asking(people(6000), **SECOND | AGE)(old).curved


def test_arms_that_were_not_randomised_are_compared_within_sites():
    """The new arm is commoner where more die, and changes nothing."""
    random, site = np.random.default_rng(0), np.arange(8000) % 4
    rows = people(8000).assign(site=site, died=1 * (random.random(8000) < 0.1 + 0.15 * site))
    rows["arm"] = np.where(random.random(8000) < 0.2 + 0.2 * site, "new", "usual")
    found, as_if_randomised = asking(rows, **OBSERVED)(EFFECT), asking(rows)(EFFECT)
    assert found.lower < 0 < found.upper < as_if_randomised.lower
    assert (codes(found), found.exact) == ([], False)
    assert codes(asking(rows.assign(site=np.arange(8000) // 10), **OBSERVED)(EFFECT)) == [
        "small_sites_weigh"
    ]


def test_a_cluster_randomised_trial_gets_no_comparison():
    rows = people(600).assign(site=np.arange(600) % 20)
    ask = asking(rows.assign(arm=np.where(rows.site % 2, "new", "usual")))
    assert (refusal(ask, EFFECT), codes(ask({"subgroup": {"arm": "new"}}))) == (
        "no_support",
        ["clustered"],
    )


def test_what_is_closed_gets_no_estimate_and_what_it_is_merged_into_says_so():
    rows = people(600).assign(stage=["I"] * 400 + ["II"] * 194 + ["III"] * 6)
    ask = asking(rows, totals={"features": {"stage": {"levels": ["I", "II", "III"]}}}, **AGE)
    new = {"arm": "new"}
    for closed in ({"stage": "III"}, {"stage": ["II", "III"]}, {"age": {"min": 110}}):
        assert refusal(ask, {"subgroup": new | closed}) == "no_support"
    assert [codes(ask({"subgroup": new | {"stage": own}})) for own in ("I", "II")] == [
        ["levels_closed"],
        [],
    ]
    assert refusal(ask, "mean") == "mixed_strata"
    for mistake in (
        None,
        {"subgroup": new | {"age": [60, 61]}},
        {"subgroup": new | {"stage": "V"}},
        {"at": new | {"pulse": 1}},
    ):
        assert refusal(ask, mistake) == "invalid_input"


def test_a_confounder_that_has_no_room_stops_a_comparison():
    random, names = np.random.default_rng(0), [f"c{number}" for number in range(8)]
    rows = people(120).assign(
        **{name: random.random(120) for name in names}, site=np.arange(120) % 3
    )
    ask = asking(rows, **OBSERVED, confounders={name: {"range": [0, 1]} for name in names})
    with pytest.raises(InputError, match='confounder "c'):
        ask(EFFECT)


@pytest.mark.parametrize(
    ("block", "place", "by", "finding"),
    [
        ("pairs", (0, 0, 0, 0), 0.5, "whole number"),
        ("outcomes", (1, 0), 500, "larger than its people"),
        ("products", (0, 0, -8), 40, "contradict"),
        ("spreads", (0, 0), 2.0**70, "still masked"),
    ],
)
def test_totals_that_no_people_could_have_are_refused(block, place, by, finding):
    manifest = direct.as_manifest(TRIAL | AGE)
    layout, (entries, *_) = manifest.layout, direct.summed(manifest, people(400).assign(site=0))
    choice = closing.choose(layout, sums := layout.unpack(entries), manifest.minimums, False)
    sums[block][place] += by
    with pytest.raises(InputError, match=finding):
        opened.with_stand_ins(layout, choice, layout.pack(sums)[entries_of(layout, choice)])
