"""Who is included, and cells that cannot be what the analysis takes them for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from metahunt.errors import InputError
from tests.people import exports
from tests.site.questions import ARMS, SEX, SURVIVAL, asking, trial

RATE = {"column": "died", "exposure": "days"}
COUNT = asking({"column": "falls"}, None)


@pytest.fixture
def read(tmp_path):
    return lambda asked, rows: exports.read(exports.as_csv(rows, tmp_path), asked)


def test_nothing_else_is_asked_of_the_ineligible(read):
    rows = trial().astype({"died": object})
    rows.loc[rows["age"] < 50, ["died", "arm", "days"]] = ["refused", "pilot", -1]
    asked = asking(SURVIVAL, features={"age": {"range": [50, 99]}}, include={"age": {"min": 50}})
    assert_array_equal(read(asked, rows).table, read(asked, rows.query("age >= 50")).table)


def test_an_unlisted_arm_is_refused_unless_include_leaves_it_out(read):
    two = {"column": "arm", "arms": ["none", "low"]}
    with pytest.raises(
        InputError, match=r'"arm": 100 cells are none of .*lines 5, 9.*`include`'
    ) as error:
        read(asking(treatment=two), trial())
    assert "high" not in str(error.value)
    found = read(asking(treatment=two, include={"arm": two["arms"]}), trial())
    assert_array_equal(found.table, read(asking(), trial().query("arm != 'high'")).table)


def test_a_criterions_absent_column_is_named(read):
    with pytest.raises(InputError, match=r'rows.csv.*"ward".*site.toml') as error:
        read(asking(include={"ward": "stroke"}), trial())
    assert error.value.code == "missing_column"


@pytest.mark.parametrize(
    ("outcome", "column", "cell", "fault"),
    [
        (SURVIVAL, "days", "-77", "negative"),
        (RATE, "days", "0", "not positive"),
        (RATE, "days", "-77", "not positive"),
        (RATE, "died", "-77", "negative"),
        *(
            (outcome, "days", date, "a date, where a duration belongs")
            for outcome in (SURVIVAL, RATE)
            for date in (
                "1977-03-21",
                "21.03.1977",
                "3/21/77",
                "21mar1977",
                "21-Mar-77",
                "March 21, 1977",
            )
        ),
    ],
)
def test_a_bad_time_exposure_or_count_gets_its_lines_and_no_cell(
    read, outcome, column, cell, fault
):
    rows = trial().assign(days=trial()["days"] + 1).astype({column: str})
    rows.loc[[3, 10], column] = cell
    with pytest.raises(
        InputError, match=rf'rows.csv, column "{column}": 2 cells are {fault}.*lines 5, 12\)\. \w'
    ) as error:
        read(asking(outcome), rows)
    assert "77" not in str(error.value)


@pytest.mark.parametrize("first", [19770301, 44000], ids=["digits", "spreadsheet"])
def test_dates_written_as_numbers_are_refused(read, first):
    with pytest.raises(InputError, match="so large as to be a date"):
        read(asking(SURVIVAL), trial().assign(days=first + np.arange(400) % 20))


@pytest.mark.parametrize("mean", [0.05, 0.5, 3, 40])
def test_clean_counts_without_features_are_never_taken_for_totals(read, mean):
    for seed in range(12):
        falls = np.random.default_rng(seed).poisson(mean, 60)
        assert_array_equal(read(COUNT, pd.DataFrame({"falls": falls})).outcome, np.sort(falls))


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_row_of_totals_is_still_refused_without_features(read, summary):
    falls = np.random.default_rng(0).poisson(3, 61)
    with pytest.raises(InputError, match="Delete the row of totals"):
        read(COUNT, pd.DataFrame({"falls": [*falls, summary(falls)]}))


def test_complete_cases_cover_confounders(read):
    rows = trial().assign(sex=trial()["sex"].mask(np.arange(400) < 40))
    found = read(asking(treatment=ARMS, confounders=SEX, complete_cases=True), rows)
    assert found.n_people == 360
