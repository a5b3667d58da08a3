"""Questions, numbers and warnings, as a reader sees them."""

from types import SimpleNamespace

import pytest

from benchmarks.site_answers import published
from metahunt.answers.sections.differences import Without, sway_sentence
from metahunt.answers.words.placing import once_for_all
from metahunt.answers.words.quantity import MINUS, Finding, Quantity
from metahunt.answers.words.terms import Terms, fine_print, question_sentence
from metahunt.populations.on_the_grid import drawn_grid_warnings
from metahunt.protocol import api
from metahunt.protocol.analysis.question import Question
from metahunt.support.notices import Notice
from tests.federation import analysis

DEATH = {"column": "DIED", "label": "death", "levels": ["0", "1"]}
ASPIRIN = {"column": "RXASP", "label": "aspirin", "arms": ["N", "Y"]}
RISK = Quantity("Risk", in_percent=True)
POINTS, RATIO = Quantity("Gain", "difference", in_percent=True), Quantity("Ratio", "ratio")


def question(outcome, treatment=None, **more):
    estimand = "arms" if treatment else "mean"
    return Question(
        **{"name": "q", "estimand": estimand, "outcome": outcome, "treatment": treatment} | more
    )


def finding(quantity, *ends):
    return Finding("", quantity, SimpleNamespace(estimate=ends[0], lower=ends[1], upper=ends[2]))


@pytest.mark.parametrize(
    ("asked", "sentence"),
    [
        (question(DEATH, ASPIRIN), "How does aspirin change the risk of death?"),
        (
            question(
                DEATH | {"time": "TD", "time_label": "Days", "times": [14, 90]},
                {"column": "dose", "arms": ["0", "5", "10"]},
            ),
            "Compared with dose “0”, how do dose “5” and dose “10” change the risk of death by 14 "
            "and 90 days?",
        ),
        (
            question(
                {"column": "score"},
                {"column": "arm", "treated": "new", "control": "usual"},
                estimand="cate",
                features={"AGE": {"label": "age"}},
            ),
            "Compared with “usual”, how does “new” change the mean score, and how does that vary "
            "with age?",
        ),
        (
            question({"column": "state", "levels": ["well", "ill"], "time": "T", "times": [2]}),
            "What is the risk of state being ill by 2 (T)?",
        ),
        (
            question({"column": "p", "label": "pain", "event": {"min": 7}}),
            "What is the risk of pain (at least 7)?",
        ),
        (
            question(DEATH, ASPIRIN | {"arms": ["none", "aspirin"]}),
            "How does aspirin change the risk of death?",
        ),
        (
            question(DEATH, ASPIRIN | {"arms": ["placebo", "aspirin"]}),
            "Compared with placebo, how does aspirin change the risk of death?",
        ),
        (
            question(DEATH, ASPIRIN | {"arms": ["none", "low"]}),
            "Compared with no aspirin, how does aspirin “low” change the risk of death?",
        ),
        (question({"column": "falls", "exposure": "years"}), "What is the rate of falls?"),
    ],
)
def test_the_question_names_the_treatment_and_the_event(asked, sentence):
    assert question_sentence(asked) == sentence


@pytest.mark.parametrize(
    ("column", "unit"),
    [("Person_years", "per person-year"), ("years_100", "per unit of years_100")],
)
def test_a_rate_claims_a_unit_only_where_its_column_names_one(column, unit):
    assert Terms.of(question({"column": "falls", "exposure": column})).per == unit


def test_the_fine_print_defines_the_event_and_who_is_included():
    poor = {"column": "OC", "label": "dependency", "levels": [1, 2, 3], "event": [1, 2]}
    include = {"OC": [1, 2, 3], "AGE": {"min": 50}}
    assert fine_print(question(poor, ASPIRIN, include=include, confounders={"BP": {}})) == (
        "The event is that OC is 1 or 2. People are included if their outcome is known and AGE is "
        "at least 50. The arms are adjusted for BP."
    )
    assert fine_print(question(DEATH)) == ""


@pytest.mark.parametrize(
    ("found", "text", "side"),
    [
        (finding(RISK, 0.6108, 0.5859, 0.6354), "61.1% (58.6% to 63.5%)", 0),
        (finding(RISK, 0.00042, 0.00031, 0.00056), "0.042% (0.031% to 0.056%)", 0),
        (finding(RISK, 0.5, None, None), "50.0% (unbounded)", 0),
        (finding(POINTS, -0.0001, -0.019, 0.0159), "0.0 (-1.9 to +1.6)", 0),
        (finding(POINTS, -0.05, -0.08, -0.02), "-5.0 (-8.0 to -2.0)", -1),
        (finding(RATIO, 0.9975, 0.9701, 1.0258), "1.00 (0.97 to 1.03)", 0),
        (finding(RATIO, 0.5, 0.00054, 429.86), "0.50 (0.000540 to 430)", 0),
        (finding(RATIO, 1.0042, 1.0011, 1.0073), "1.004 (1.001 to 1.007)", 1),
    ],
)
def test_risks_differences_and_ratios_are_written_as_in_a_journal(found, text, side):
    assert f"{found.estimate} ({found.interval})" == text.replace("-", MINUS)
    assert found.side == side


def test_a_site_on_which_the_conclusion_rests_is_named():
    overall = finding(RATIO, 0.8, 0.66, 0.97)
    rests = {"north": (0.88, 0.7, 1.1), "south": (0.75, 0.6, 0.94)}
    without = [Without(name, None, 0.5, 1, finding(RATIO, *ends)) for name, ends in rests.items()]
    assert sway_sentence(overall, without).endswith(
        "between 0.75 and 0.88. Without north, the difference would no longer be clear."
    )
    assert "No single site decides" in sway_sentence(overall, without[1:])


@pytest.mark.parametrize(
    ("functional", "features"),
    [
        ("mean", '"age", "sex"'),
        ({"subgroup": {"SEX": "male"}}, '"age"'),
        ({"subgroup": {"age": 40, "sex": "male"}, "versus": {"age": 40}}, '"sex"'),
        ({"subgroup": {"age": 40, "sex": ["male"]}}, None),
        ({"at": {"age": 40, "sex": "male"}}, None),
        (None, None),
    ],
)
def test_a_drawn_grid_is_warned_of_only_for_the_features_that_are_averaged(functional, features):
    drawn, asked = (
        published(analysis(grid={"size": 8})),
        api.Query(functional=functional).functional,
    )
    warnings = drawn_grid_warnings(drawn, None, None, asked)
    assert [f"over {features}, as" in text for text in warnings] == [True] * bool(features)
    assert drawn_grid_warnings(drawn, None, [1] * 8, asked) == []
    assert drawn_grid_warnings(published(analysis()), None, None, asked) == []


def test_what_holds_for_every_target_is_said_once():
    old, far = Notice("old", "Old."), Notice("far", "Far.")
    said = once_for_all([("north", [old, far]), ("south", [old, old])])
    assert [(own.code, own.text) for own in said] == [("old", "Old."), ("far", "north: Far.")]
