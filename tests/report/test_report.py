import html
import re

import numpy as np
import pandas as pd
import pytest

from metahunt.answers import queries
from metahunt.answers.fit import Fit, Origin
from metahunt.answers.results import Results
from metahunt.answers.sections.left_out import assess, verdict
from metahunt.answers.words.methods import methods
from metahunt.answers.words.quantity import Quantity
from metahunt.answers.words.wording import capitalised, figure, functional_name
from metahunt.errors import InputError
from metahunt.method.evaluation.refitted import Evaluation
from metahunt.method.sites.checks import check_sites
from metahunt.protocol import api
from metahunt.report.figures.gallery import figures_of
from metahunt.report.page import render_report
from metahunt.report.parts.extra_sections import Section, Table
from metahunt.tables.writing import as_csv
from tests.method.sites import GRID, simulate

NUMBERS, F = simulate(24)
W = pd.DataFrame(NUMBERS, columns=["beds", "age"])


def fit_of(W=W, F=F, grid=GRID, **settings):
    options = api.FitOptions(**settings)
    names = [f"s{number}" for number in range(len(F))]
    model = queries.fit_named(check_sites(W, F), names, options)
    figures = figures_of(model, grid, names, "Value")
    summary = queries.summarise(model, names, options, figures.points)
    return Fit(figures.subject, model, names, summary, options, Origin("Trial", software="9.9"))


@pytest.mark.parametrize(
    ("errors", "answer", "words"),
    [
        ([1, 1, 1, 1], "yes", "1.00 with the covariates. That is 50% less than the 2.00 without"),
        ([0, 0, 0, 3.6], "unclear", "10% less than the 2.00 without them. Chance could give"),
        ([1.98] * 4, "no", "They hardly help"),
        ([1.999] * 4, "no", "2.00 with the covariates, and the same without them"),
        ([3, 3, 3, 3], "no", "They do not help"),
    ],
)
def test_the_verdict_tells_a_clear_gain_from_chance_and_from_a_loss(errors, answer, words):
    predicted = {"metahunt": np.array([errors], float), "site_mean": np.full((1, 4), 2.0)}
    evaluation = Evaluation(pd.DataFrame(), np.arange(4), np.zeros(4), predicted)
    found, sentence = verdict(evaluation, Quantity("Value"))
    assert (found, words in sentence, " 0%" in sentence) == (answer, True, False)


def test_real_covariates_beat_the_mean_and_shuffled_ones_do_not():
    shuffled = W.sample(frac=1, random_state=0, ignore_index=True)
    real, mixed = (assess(fit_of(own)) for own in (W, shuffled))
    assert verdict(real.evaluation, real.quantity)[0] == "yes"
    assert verdict(mixed.evaluation, mixed.quantity)[0] != "yes"


def test_a_stored_evaluation_is_shown_as_it_was_scored():
    fitted = fit_of(method="paper", n_bases=3, evaluate={"max_sites": 6, "alpha": 0.01})
    scores = assess(fitted)
    assert scores.refitted
    assert np.isinf(scores.evaluation.predicted["metahunt"][1:]).all()
    for method, (estimate, *_) in scores.evaluation.predicted.items():
        error = np.sqrt(np.mean((estimate - scores.evaluation.observed) ** 2))
        assert error == pytest.approx(fitted.found.evaluation.scores[method].rmse)


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        (
            {},
            ["an extension of", "beds and age", "with 5 folds", "9.9 with random seed 0"],
            "Dirichlet",
        ),
        ({"method": "paper", "n_bases": 3, "denoise": False}, ["3 basis", "in advance"], "denois"),
        ({"method": "paper", "radius": 2, "n_folds": 4}, ["Δ = 2.00", "4 folds"], "in advance"),
        (
            {"weight_model": "log_ratio", "conformal": "split"},
            ["log-ratio", "7 of the"],
            "extension",
        ),
        ({"method": "paper", "select_covariates": True}, ["from 2 candidates"], "tuned"),
        ({"conformal": "none", "random_state": 7}, ["No prediction intervals", "seed 7"], "90%"),
    ],
)
def test_the_methods_paragraph_follows_the_options(settings, said, unsaid):
    paragraph = " ".join(methods(fit_of(**settings), api.Query(alpha=0.1)).values())
    assert [words for words in said if words not in paragraph] == []
    assert unsaid not in paragraph


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"W": W[:5], "F": F[:5]}, "The interval is unbounded"),
        ({"W": W[[]]}, "uses no covariates"),
        ({"F": np.zeros_like(F)}, "They do not help"),
        ({"F": F[:, :1], "grid": None}, "1 point"),
        ({"F": F * 1e90}, "They help"),
        ({"conformal": "none"}, "left no site out"),
        ({"conformal": "split", "method": "paper"}, "split conformal"),
    ],
    ids=["few", "no covariates", "all equal", "one point", "huge", "uncalibrated", "split"],
)
def test_an_awkward_fit_still_has_a_report(given, said):
    results, row = Results(fit_of(**given)), dict(given.get("W", W).iloc[0])
    page = render_report(results, results.new_sites([row], ["New"]))
    text = html.unescape(re.sub("<[^>]*>", " ", page))
    assert said in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.parametrize(
    ("value", "scale", "text"),
    [
        (1.23456, None, "1.23"),
        (123456.7, None, "123,457"),
        (1000.1234, 0.1, "1,000.123"),
        (-5e-17, 4.6, "0.00"),
        (3e-9, None, "3e-09"),
        (0.0, None, "0"),
        (None, 1, "unbounded"),
    ],
)
def test_numbers_get_the_digits_that_their_scale_deserves(value, scale, text):
    assert figure(value, scale) == text


def test_a_word_gets_a_capital_and_a_name_does_not():
    assert capitalised("low-dose heparin") == "Low-dose heparin"
    for name in ("x", "eGFR", "mean_age", "hs-CRP"):
        assert capitalised(name) == name


def test_a_report_claims_no_interval_that_the_fit_cannot_give():
    with pytest.raises(InputError, match="quantile_alpha"):
        render_report(Results(fit_of(method="paper", n_bases=2)).asking(adapt="quantile"))


def test_a_functional_is_named_in_words():
    asked = {"subgroup": {"age": {"min": 65}, "sex": "male"}, "versus": {"age": [20, 30]}}
    assert functional_name(api.Query(functional=asked).functional) == (
        "the average where age is at least 65 and sex is male, less that where age is 20 or 30"
    )


def test_a_spreadsheet_finds_no_formula_and_all_the_numbers():
    row = ["=1+1", " @SUM(A1)", "-ve", "+2", "-", -1.5, "a,=b", None]
    assert as_csv([row]) == "'=1+1,' @SUM(A1),'-ve,+2,-,-1.5,\"a,=b\",\n"


def test_an_added_section_is_text_and_stands_before_the_method():
    rows = [["<7>", "1,204", "too small"], ["St Mary's", "0.9 (0.8 to 1.1)", "3 arms"]]
    table = Table("Who & why", ["Site", "People", "Reason"], rows)
    added = Section("<b>Declined</b>", ["One < two"], [table])
    page = render_report(Results(fit_of(method="paper", n_bases=2)), [], [added])
    parts = ["&lt;b&gt;Declined", "One &lt; two", "Who &amp; why", "&lt;7&gt;", 'id="methods"']
    assert sorted(parts, key=page.index) == parts
    assert table.numeric_columns == [1]
