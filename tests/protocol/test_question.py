"""What an analysis may ask, and which format that takes."""

import pytest

from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.support.validation import validate
from tests.federation import analysis

BINARY = {"column": "dead", "levels": [0, 1]}
TIMED = BINARY | {"time": "days", "times": [14, 90]}
THREE = {"column": "arm", "arms": ["a", "b", "c"]}
NEW = [
    {"title": "Recovery"},
    {"description": "Why.\n\nAnd how."},
    {"include": {"ward": "stroke"}},
    {"confounders": {"frail": {"levels": ["no", "yes"]}}},
    {"outcome": {"column": "score", "label": "Score"}},
    {"outcome": {"column": "score", "event": {"min": 0}}},
    {"outcome": {"column": "falls", "exposure": "years"}},
    {"outcome": TIMED},
    {"estimand": "arms"},
    {"treatment": {"column": "arm", "arms": ["a", "b"]}},
    {"treatment": {"column": "arm", "treated": "a", "control": "b", "propensity": [0.5, 0.5]}},
    {"covariates": {"women": {"share_of": {"sex": "female"}}}},
    {"covariates": {"beds": {"label": "Beds"}}},
    {"features": {}, "covariates": {}, "grid": {}},
    {"policy": {"max_times": 3}},
]


@pytest.mark.parametrize("changes", NEW)
def test_anything_new_makes_format_2(changes):
    found = Analysis(**analysis(**changes))
    assert (Analysis(**analysis()).format, found.format) == (1, 2)
    assert Analysis.model_validate_json(found.model_dump_json()) == found


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"treatment": THREE}, 'For more arms, ask for "arms"'),
        ({"estimand": "arms", "treatment": None}, "needs a [treatment]"),
        ({"estimand": "arms", "treatment": THREE | {"arms": list(range(11))}}, "at most 10"),
        ({"estimand": "arms", "treatment": THREE | {"propensity": 0.5}}, "must list 3 chances"),
        ({"estimand": "arms", "treatment": THREE | {"propensity": [0.5] * 3}}, "add up to 1"),
        ({"treatment": THREE | {"treated": "a"}}, "or list the `arms`"),
        ({"outcome": BINARY | {"levels": [1, 2, 3]}}, "with an `event`"),
        ({"outcome": BINARY | {"event": [2]}}, 'event has "2", which is none of "0", "1"'),
        ({"outcome": BINARY | {"event": [0, 1]}}, "every level"),
        ({"outcome": {"column": "dead", "event": [1]}}, "give all of them as `levels`"),
        ({"outcome": {"column": "dead", "event": {}}}, "`min`, `max` or both"),
        ({"outcome": BINARY | {"time": "days"}}, "give both `time`"),
        ({"outcome": TIMED | {"times": [90, 14]}}, "must rise"),
        ({"outcome": TIMED | {"times": [-1]}}, "greater than or equal to 0"),
        ({"outcome": TIMED | {"levels": None}}, "a risk needs an event"),
        ({"outcome": TIMED | {"exposure": "years"}}, "not both"),
        ({"outcome": TIMED | {"time": "Age"}}, "stands twice"),
        ({"confounders": {"age": {}}}, "stands twice"),
        ({"include": {"age": {"min": 60, "max": 50}}}, "must not lie above"),
        ({"include": {"sex": "woman"}}, '`include.sex` has "woman"'),
        ({"include": {"sex": {"min": 1}}}, "the column has levels"),
        ({"include": {"age": "old"}}, "the column is numeric"),
        ({"covariates": {"old": {"share_of": {"age": 60}}}}, "with levels: ['sex']"),
        ({"covariates": {"all": {"share_of": {"sex": ["female", "male"]}}}}, "not all"),
        ({"features": {}, "covariates": {}, "grid": {"size": 9}}, "has no [grid]"),
        ({"title": "Two\nlines"}, "on one line"),
        ({"description": "Red \x1b[31m"}, "visible text"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused_with_the_cause(changes, words):
    with pytest.raises(InputError) as refusal:
        validate(Analysis, analysis(**changes), "The analysis")
    assert words in str(refusal.value)
