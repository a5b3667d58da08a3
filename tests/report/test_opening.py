"""What a page says first, and where its warnings stand."""

import html
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from metahunt.answers import queries
from metahunt.answers.fit import Fit, Origin
from metahunt.answers.results import Results
from metahunt.answers.sections.headline import answer
from metahunt.answers.subject import Subject
from metahunt.answers.words.placing import about
from metahunt.answers.words.terms import Terms
from metahunt.method.sites.checks import check_sites
from metahunt.populations.strata import Strata
from metahunt.protocol import api
from metahunt.report.page import render_report
from metahunt.support.notices import Notice
from tests.report.test_report import F, W, fit_of

POINTS = {"arm": ["N", "N", "L", "L", "M", "M"], "day": [14.0, 90.0] * 3}
RISKS = np.array([0.1, 0.3, 0.1, 0.3, 0.1, 0.15])
TERMS = Terms("risk of death", "risk", False, {"N": "none", "L": "low", "M": "high"}, "days")


@cache
def trial(n_sites=45, n_followed=45):
    """Only the first `n_followed` sites have values at the last time, and one has no curves."""
    random, names = np.random.default_rng(1), [f"h{number}" for number in range(n_sites)]
    values = random.binomial(100, RISKS, (n_sites, 6)) / 100
    values[n_followed:, 1::2] = np.nan
    curves = np.tile(np.diag(np.sqrt(RISKS * (1 - RISKS) / 100)), (n_sites, 1, 1))
    curves[-1] = np.nan
    sizes, options = np.full(n_sites, 300), api.FitOptions()
    sites = check_sites(np.empty((n_sites, 0)), values, None, (0, 1), sizes, curves, POINTS)
    model = queries.fit_named(sites, names, options)
    strata = Strata.among(POINTS, "arm", "day")
    subject = Subject(POINTS, TERMS.quantity, strata, terms=TERMS, bounds=(0, 1))
    summary = queries.summarise(model, names, options, POINTS)
    return Fit(subject, model, names, summary, options, Origin("Trial", "9.9"))


def opening(fit, **asked):
    return answer(Results(fit, api.Query(**asked)))


def test_each_arm_is_set_against_the_control_at_the_last_time_and_read_in_words():
    found = opening(trial())
    assert [own.label for own in found.findings] == [
        "low against none, by 90 days",
        "high against none, by 90 days",
    ]
    assert [own.found.estimate for own in found.findings] == pytest.approx([0, -0.15], abs=0.02)
    assert found.reading == (
        "The risk of death by 90 days is lower with high than with none. The risk of death by 90 "
        "days is not clearly lower or higher with low than with none."
    )


def test_the_answer_says_how_many_sites_it_rests_on_and_passes_over_a_time_with_too_few():
    assert "average of 6 of the 8 sites" in opening(trial(8, 6)).basis
    early = opening(trial(8, 3))
    assert (early.findings[0].label, "all 8 sites" in early.basis) == (
        "low against none, by 14 days",
        True,
    )
    refused = opening(trial(8, 3), functional={"subgroup": {"arm": "L", "day": 90}})
    assert (refused.findings, "Only 3 of 8 sites" in refused.refusal) == ([], True)


def test_a_time_that_few_sites_reach_is_marked_and_does_not_lead():
    page = render_report(Results(trial(45, 6)))
    assert opening(trial(45, 6)).findings[0].label == "low against none, by 14 days"
    assert (page.count("By the time 90, few people"), page.count(">90*</th>")) == (1, 3)


def test_a_trial_without_features_or_covariates_shows_nothing_about_them():
    ratio = {"subgroup": {"arm": "M", "day": 90}, "versus": {"arm": "N", "day": 90}}
    page = render_report(Results(trial(), api.Query(functional=ratio | {"scale": "ratio"})))
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())
    order = ["45 sites 13,500 people", "Risk ratio", "shaded funnel", "Which sites sway", "Method"]
    assert all(f"sway the answer most: {arm} against none" in text for arm in ("low", "high"))
    assert sorted(order, key=text.index) == order
    assert text.count('no error curves for "h44"') == 1
    assert not re.search(r"\bbas[ie]s\b|covariates help|\bnan\b", text)
    assert "Its own estimate" not in text
    assert page.count("<svg") == 4  # over time, the ratios, and a funnel for each arm


def test_a_warning_about_the_model_stands_in_the_method_and_any_other_beside_the_answer():
    noise = np.random.default_rng(0).normal(size=(len(F), 100))
    fitted = fit_of(W.assign(same=1), noise, None, method="paper")
    assert about(fitted.notices, "model") == fitted.found.warnings
    # Their words play no part.
    warnings = [own.reworded(f"Reworded {own.code}.") for own in fitted.notices]
    warnings.append(Notice("new", "The low-rank fit is poor, says a code that is not placed."))
    page = render_report(Results(replace(fitted, found=api.FitSummary(warnings=warnings))))
    order = ["not placed", "Differences between sites", 'id="method"', "Reworded poor_low_rank_fit"]
    assert sorted(order, key=page.index) == order
    assert not any("low-rank" in text for text in fit_of(F=noise, grid=None).found.warnings)
