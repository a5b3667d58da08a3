"""Few events give a wide interval, and many leave it as it was."""

import numpy as np
import pytest
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from benchmarks.site_answers import fitted, published, site_answer
from metahunt import Contrast, MetaHunt, SubgroupMean
from metahunt.answers import queries
from metahunt.method.measuring.few_events import unseen_reach
from metahunt.method.measuring.measures import measure_on
from metahunt.method.sites.checks import check_sites
from metahunt.method.summary.overall import summarise_sites
from metahunt.protocol import api
from metahunt_site.disclosure.policy import Policy
from tests.site.questions import trial

FIRST, DIFFERENCE = SubgroupMean([1, 0]), Contrast([1, 0], [0, 1])
SITES, ARM = 20, 50


def given(events, exposure=None):
    """`events` is (sites, 2 arms). With an `exposure` an arm, they make rates."""
    values = np.asarray(events) / (exposure or ARM)
    errors = np.sqrt(values / exposure if exposure else values * (1 - values) / ARM)
    return {
        "W": np.empty((len(values), 0)),
        "F": values,
        "sample_sizes": np.full(len(values), 2 * ARM),
        "errors": errors[:, None] * np.eye(2),
        "strata": ["treated", "control"],
    }


def summary(events, functional, exposure=None):
    sites = check_sites(**given(events, exposure), bounds=(0, 1e100 if exposure else 1))
    return summarise_sites(sites, measure_on(sites, functional), 0.05, [])


def test_no_events_give_the_score_intervals_of_the_sites_people():
    none, people = np.zeros((SITES, 2)), SITES * ARM
    found, wilson = summary(none, FIRST), proportion_confint(0, people, method="wilson")
    assert [found.lower, found.upper] == pytest.approx(wilson, rel=0.01)
    assert (found.sites["upper"] >= found.upper).all()
    found, newcombe = summary(none, DIFFERENCE), confint_proportions_2indep(0, people, 0, people)
    assert [found.lower, found.upper] == pytest.approx(newcombe, rel=0.01)


def test_a_rate_without_events_takes_its_exposure_from_the_other_arm_or_is_unbounded():
    events = np.tile([0, 2], (SITES, 1))
    assert summary(events, FIRST, 700).upper == pytest.approx(1.96**2 / (SITES * 700), rel=0.01)
    assert summary(0 * events, FIRST, 700).upper == np.inf


@pytest.mark.parametrize("expected", [(0.7, 0.7), (2.5, 0.3), (4, 12)])
@pytest.mark.study
def test_intervals_hold_a_rare_risk_and_its_difference(expected):
    random, risks, covered = np.random.default_rng(0), np.array(expected) / SITES / ARM, []
    for events in random.binomial(ARM, risks, (100, SITES, 2)):
        one, both = summary(events, FIRST), summary(events, DIFFERENCE)
        covered.append(
            [one.lower <= risks[0] <= one.upper, both.lower <= risks[0] - risks[1] <= both.upper]
        )
    assert np.mean(covered, axis=0).min() >= 0.93


def test_many_events_and_a_small_score_in_a_wide_range_are_left_alone():
    risks = given(np.random.default_rng(0).binomial(ARM, 0.05, (SITES, 2)))
    scores = risks | {"F": risks["F"] + 1, "errors": np.tile(0.1 * np.eye(2), (SITES, 1, 1))}
    for sites in (check_sites(**risks, bounds=(0, 1)), check_sites(**scores, bounds=(0, 1e4))):
        for functional in (FIRST, DIFFERENCE, None):
            assert not unseen_reach(sites, measure_on(sites, functional), 0.05).any()


def test_a_sites_estimate_below_zero_is_pooled_as_it_is_and_shown_as_zero():
    inputs = given(np.full((SITES, 2), 5))
    inputs["F"][0, 0] = -0.1
    found = MetaHunt(bounds=(0, 1)).fit(**inputs).summary(FIRST)
    assert (found.estimate, found.sites["estimate"].min()) == (pytest.approx(0.09), 0)


def test_a_new_sites_intervals_are_wider_than_the_summarys_without_events():
    model, site = MetaHunt(bounds=(0, 1)).fit(**given(np.zeros((SITES, 2)))), np.empty((1, 0))
    truth, study = (
        model.predict_interval(site, functional=FIRST, cover=cover)
        for cover in ("truth", "estimate")
    )
    assert 0 == truth.lower[0] < model.summary(FIRST).upper < truth.upper[0] < study.upper[0] < 0.05


def test_with_stand_ins_a_group_without_events_counts_its_own_people():
    """Only men have the event."""
    features = {"age": {"range": [0, 120]}, "sex": {"levels": ["F", "M"]}}
    analysis = {"name": "x", "estimand": "mean", "uncertainty": True, "features": features}
    manifest = published(analysis | {"outcome": {"column": "died", "levels": ["0", "1"]}})
    tables = [trial(100, seed).eval("died = died * (sex == 'M')") for seed in range(6)]
    model = fitted(manifest, [site_answer(manifest, own, "auto", Policy()) for own in tables])
    request = api.SummaryRequest(functional={"subgroup": {"sex": "F"}})
    found = queries.pooled(model, request, manifest.grid.points, list("abcdef"))
    women = sum((own["sex"] == "F").sum() for own in tables)
    wilson = proportion_confint(0, women, method="wilson")[1]
    assert 0.7 * wilson < found.upper < 2 * wilson


def test_a_ratio_keeps_the_few_events_of_its_rarer_arm():
    events = np.tile([0, 2], (SITES, 1))
    events[:3, 0] = 1
    found = summary(events, Contrast([1, 0], [0, 1], "ratio"))
    assert found.estimate == pytest.approx(3 / 40)
