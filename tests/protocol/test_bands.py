"""Declaring bands of a number, and a feature that is named otherwise than its column."""

import pytest

from metahunt.authoring.drafting import try_out
from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.report.dictionary import render_dictionary
from metahunt.support.validation import validate
from metahunt_site.disclosure.policy import Policy
from tests.federation import analysis

BAND = {"column": "age", "cuts": [65, 75]}


def declared(**changes):
    fields = {"features": {"band": BAND}, "covariates": {}, "grid": {"size": 6}} | changes
    return validate(Analysis, analysis(**fields), "The analysis")


@pytest.mark.parametrize(
    "changes",
    [
        {"features": {"age": {"cuts": [65]}}},
        {"features": {"band": BAND | {"range": [18, 110], "levels": ["a", "b", "c"]}}},
        {"features": {"years": {"column": "age", "range": [18, 110]}}},
        {"features": {"age": {"range": [18, 110]}}, "confounders": {"band": BAND}},
    ],
)
def test_either_key_makes_format_3(changes):
    found = declared(**changes)
    assert (found.format, try_out(found).format) == (3, 3)
    assert Analysis.model_validate_json(found.model_dump_json(exclude_unset=True)) == found


def test_bands_get_labels_and_stand_on_the_grid_as_levels():
    manifest = try_out(declared(features={"bmi": {"cuts": [-1, 18.5, 25], "range": [-5, 80]}}))
    labels = ["under -1", "-1 to under 18.5", "18.5 to under 25", "25 or over"]
    assert (manifest.features["bmi"].levels, manifest.features["bmi"].range) == (labels, None)
    assert list(dict.fromkeys(manifest.grid.points["bmi"])) == labels


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"features": {"age": {"cuts": [75, 65]}}}, "features.age.cuts: must rise"),
        ({"features": {"age": {"cuts": [65, 65]}}}, "no number twice"),
        ({"features": {"age": {"cuts": []}}}, "at least 1"),
        ({"features": {"age": {"cuts": ["65"]}}}, "valid number"),
        ({"features": {"age": {"cuts": [float("nan")]}}}, "finite"),
        ({"features": {"band": BAND | {"levels": ["a", "b"]}}}, "give 3 levels for 2 cuts"),
        ({"features": {"band": BAND | {"range": [65, 90]}}}, "inside the range 65 to 90"),
        ({"features": {"band": BAND | {"column": "Score"}}}, '"Score" stands twice'),
        ({"features": {"arm": BAND}}, '"arm" stands twice'),
        ({"confounders": {"age": {"cuts": [66]}}}, "Put all the cuts in one"),
        ({"confounders": {"age": {"levels": [1, 2]}}}, "once as a number and once with `cuts`"),
        ({"confounders": {"a": {"column": "b"}, "b": {}}}, "once as a number"),
        (
            {
                "features": {"band": BAND | {"range": [0, 99]}},
                "confounders": {"age": {"range": [0, 90]}},
            },
            "the same `range`",
        ),
        ({"include": {"band": "under 65"}}, '"band" is made from "age"'),
        ({"include": {"age": "under 65"}}, "the column is numeric"),
        ({"covariates": {"old": {"mean_of": "band"}}}, "use `share_of`"),
    ],
)
def test_bands_that_make_no_sense_are_refused_with_the_cause(changes, words):
    with pytest.raises(InputError) as refusal:
        declared(**changes)
    assert words in str(refusal.value)


def test_a_number_beside_its_own_bands_is_warned_of_only_on_the_grid():
    age = {"age": {"range": [18, 90]}}
    (warning,) = declared(features=age | {"band": BAND}).overlaps()
    assert '"band" and "age" are made from one column' in warning
    assert declared(confounders=age).overlaps() == []


def test_the_dictionary_asks_once_for_the_number_itself():
    band = BAND | {"levels": ["young", "old", "75 or over"], "range": [18, 110]}
    manifest = try_out(declared(features={"band": band}, confounders={"age": {}}))
    page = render_dictionary(manifest, Policy().model_dump())
    assert (page.count("<code>age</code>"), page.count("<code>band</code>")) == (1, 0)
    assert "A number from 18 to 110. Give the number itself." in page
    assert "under 65 (“young”); 65 to under 75 (“old”); 75 or over<" in page
