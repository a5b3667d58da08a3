"""A site's own codes, with either decimal mark."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from metahunt.errors import InputError
from metahunt.protocol.analysis.question import Feature
from metahunt.tables.formats.cells import Column
from metahunt.tables.spelling import Spelling
from metahunt.tables.table import Table

NAN = np.nan


def read(cells, declared=None, decimal=None, **local):
    column = cells if isinstance(cells, Column) else Column.of_values(cells)
    table = Table("rows", {"x": column}, range(len(column.text)), delimiter=";")
    spec = Feature(levels=declared)
    return table.read({"x": spec}, decimal, spellings={"x": Spelling(**local)})["x"]


@pytest.mark.parametrize(
    ("cells", "code", "expected"),
    [
        (["999,9", "999,90", "1,5"], "999,9", [NAN, NAN, 1.5]),
        (["999,9", "1,5"], 999.9, [NAN, 1.5]),
        (["999.9", "1.5"], "999,9", [NAN, 1.5]),
        ([999.9, 1.5], "999,9", [NAN, 1.5]),
        (["9,999", "9999", "1,5"], "9,999", [NAN, 9999, 1.5]),
        (["9,999", "1.5"], "9,999", [NAN, 1.5]),
        (["9.999", "1,5"], "9.999", [NAN, 1.5]),
    ],
)
def test_a_missing_code_may_have_either_decimal_mark(cells, code, expected):
    assert_array_equal(read(cells, missing=code), expected)


@pytest.mark.parametrize(
    ("cells", "local", "expected"),
    [
        (["1", "2,0", "", 2], {"levels": {"0": 1, "1": 2}}, [0, 1, NAN, 1]),
        (["1", "2"], {"levels": {"2": 1, "1": 2}}, [2, 1]),
        (["Nein", "ja", "NA"], {"levels": {"0": "nein", "1": "ja"}}, [0, 1, NAN]),
        (["90+", "41", "NA"], {"levels": {"90": "90+", "0,5": "NA"}}, [90, 41, 0.5]),
        (["1", "9"], {"levels": {"9": 1}, "missing": 9}, [9, NAN]),
        (
            Column.of_values([1, 2]).labelled({1: "ja"}),
            {"levels": {"1": ["ja", 2], "0": 1}},
            [1, 1],
        ),
    ],
)
def test_levels_recode_a_numeric_column(cells, local, expected):
    assert_array_equal(read(cells, **local), expected)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"nein": 0}, "numbers on the left"),
        ({"0": 1, "1": 1.0}, "one spelling"),
        ({"0": "nein"}, "1 cell is not a number"),
    ],
)
def test_a_wrong_or_partial_recoding_is_refused(levels, message):
    with pytest.raises(InputError, match=message):
        read(["nein", "ja"], levels=levels)


def test_levels_that_are_numbers_may_have_either_decimal_mark():
    assert_array_equal(read(["1,5", "0,50", 9.9], [0.5, 1.5], missing="9,9"), [1, 0, NAN])
    assert_array_equal(read([1.5, "0.5"], ["0,5", "1,5"]), [1, 0])
    assert_array_equal(read(["1,125"], [1, 1.125], ","), [1])
    with pytest.raises(InputError, match="none of"):
        read(["1,000"], [0, 1])
