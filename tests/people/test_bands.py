"""A site cuts its own numbers into the levels of a feature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from metahunt.errors import InputError
from metahunt.people.reading import read_rows
from metahunt.people.source import RowSource
from metahunt.protocol.analysis.question import Question
from metahunt.support.notices import Doubt
from metahunt.tables.inputs.features import population_features

LEVELS = ["young", "old", "oldest"]
BAND = {"column": "age", "cuts": [50, 70], "levels": LEVELS}


def question(**changes):
    fields = {"name": "q", "estimand": "mean", "outcome": {"column": "y"}}
    return Question(**fields | {"features": {"band": BAND}} | changes)


def read(ages, asked=None, header="age", **settings):
    frame = pd.DataFrame({"y": np.arange(len(ages)) ** 2, header: ages})
    rows = read_rows(asked or question(), RowSource(**settings), frame)
    return rows.traits[np.argsort(rows.outcome)], rows.notes


def test_a_number_at_a_cut_is_in_the_upper_level_and_a_missing_one_in_none():
    traits, _ = read([49.999, 50, 69.999, 70, None, 120])
    assert_array_equal(traits[:, 0], [0, 1, 1, 2, np.nan, 2])
    single = np.array([24.8, 24.9], np.float32)  # as Stata stores it: 24.8999996
    assert read(single, question(features={"age": {"cuts": 24.9}}))[0].tolist() == [[0], [1]]


def test_the_columns_settings_and_criteria_apply_before_the_cut():
    asked = question(features={"band": BAND | {"range": [18, 110]}}, include={"age": {"min": 40}})
    own = {"name": "Alter", "missing": [-99], "levels": {"90": "90+"}, "outside": "clip"}
    traits, _ = read(["12", "45", "-99", "90+", "130"], asked, "Alter", columns={"age": own})
    assert traits[:, 0].tolist() == [0, 2, 2]
    with pytest.raises(InputError, match='"age": 1 cell is outside the range 18 to 110'):
        read([45, 999], asked)
    with pytest.raises(InputError, match="described under that column's name"):
        read([45], asked, columns={"band": "age"})


def test_one_column_serves_as_bands_and_as_a_number_or_under_another_name():
    assert read([45, 72], question(confounders={"age": {}}))[0].tolist() == [[0, 45], [2, 72]]
    renamed = question(features={"sex": {"column": "SEX_CD", "levels": ["F", "M"]}})
    assert read(["M", "F"], renamed, "sex_cd")[0].tolist() == [[1], [0]]


def test_numbers_in_another_unit_are_doubted():
    years = np.arange(30, 90)
    assert read(years)[1] == []
    (note,) = read(years * 12)[1]
    assert isinstance(note, Doubt)
    assert note.code == "all_in_one_band"
    assert 'every number is 70 or over, so everyone has one level of "band"' in note


def test_a_population_holds_the_number_itself(tmp_path):
    features = question(features={"band": BAND, "sex": {"levels": ["F", "M"]}, "age": {}}).features
    people = pd.DataFrame({"Sex": ["M", "F", "F"], "age": [50, None, 49.5]})
    people.to_csv(file := tmp_path / "people.csv", index=False, sep=";", decimal=",")
    for rows in (people, file):
        expected = [[1, 1, 50], [np.nan, 0, np.nan], [0, 0, 49.5]]
        assert_array_equal(population_features(features, rows), expected)
