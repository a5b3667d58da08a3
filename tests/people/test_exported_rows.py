"""Exports in which rows are not simply people, or numbers not simply values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from metahunt.errors import InputError
from metahunt.people.identities import id_keys
from metahunt.protocol.analysis.question import Feature
from metahunt.support.notices import Doubt
from metahunt.tables.reader import open_table
from tests.people.exports import as_csv, assert_same, doubts, people, read

BY_VISIT = {
    "id": "record_id",
    "where": {"visit": "baseline"},
    "columns": {"score": {"where": {"visit": "month 3"}}},
}


def visits():
    later = people()[["record_id", "score"]].assign(visit="month 3")[::-1]
    return pd.concat([people().assign(visit="baseline", score=people().score[::-1].values), later])


def test_where_takes_each_column_from_its_visit(tmp_path):
    assert_same(read(as_csv(visits(), tmp_path), **BY_VISIT), tmp_path)


def test_a_person_without_the_later_visit_has_no_outcome(tmp_path):
    rows = visits().query("visit == 'baseline' or record_id > 15")
    assert_same(read(as_csv(rows, tmp_path), **BY_VISIT), tmp_path, people()[15:])


@pytest.mark.parametrize("settings", [{}, {"id": "record_id"}])
def test_one_visit_of_several_is_never_taken_unasked(tmp_path, settings):
    with pytest.raises(InputError, match=r"several visits.*where"):
        read(as_csv(visits(), tmp_path), **settings)


def test_visits_are_suspected_even_without_a_column_of_ids(tmp_path):
    assert "later visits" in doubts(read(as_csv(visits().drop(columns="record_id"), tmp_path)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": None}, "needs `id`"),
        ({"where": {"visit": "SECRET"}}, "No row of rows.csv meets"),
        ({"columns": {"score": {"where": {"visit": ["baseline", "month 3"]}}}}, "second row"),
    ],
)
def test_a_where_that_cannot_work_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(as_csv(visits(), tmp_path), **BY_VISIT | changes)


def test_ids_are_text(tmp_path):
    ids = ["1.1", "1.10", "7", "007", "A1", "a1 "]
    (file := tmp_path / "ids.csv").write_text("id,x\n" + "".join(f"{own},1\n" for own in ids))
    keys = id_keys(open_table(file, {"id": Feature()}), "id")
    assert len(set(keys[:5])) == 5
    assert keys[4] == keys[5]


def test_an_id_with_leading_zeros_is_known_in_a_workbook(tmp_path):
    (text := tmp_path / "ids.csv").write_text("id,x\n007,1\n012,1\n")
    pd.DataFrame({"id": [7, 12], "x": 1}).to_excel(book := tmp_path / "ids.xlsx", index=False)
    in_text, in_book = (id_keys(open_table(f, {"id": Feature()}), "id") for f in (text, book))
    assert in_text == in_book


@pytest.mark.parametrize("code", [-99, -9, 999, 9999, 888, 99.9])
def test_a_code_far_from_the_rest_is_doubted_until_it_is_listed(tmp_path, code):
    file = as_csv(pd.concat([people(), people(6).assign(score=code, record_id=None)]), tmp_path)
    assert '"score": 6 cells are far from the rest' in doubts(read(file))
    assert_same(read(file, missing=[code]), tmp_path)


@pytest.mark.parametrize(
    "scores",
    [np.arange(120) - 110, np.arange(120) % 100, np.arange(120) % 7 - 3, np.arange(120) ** 2 // 9],
)
def test_true_scores_that_equal_a_code_are_not_doubted(tmp_path, scores):
    assert not doubts(read(as_csv(people().assign(score=scores), tmp_path)))


@pytest.mark.parametrize(
    ("labels", "is_doubted"),
    [({1: "not at all", 8: "very much"}, False), ({1: "not at all", 8: "Don't know"}, True)],
)
def test_labelled_non_answers_are_doubted_but_not_a_scale_s_ends(tmp_path, labels, is_doubted):
    rows = people().assign(score=np.arange(120) % 8 + 1)
    rows.to_stata(file := tmp_path / "rows.dta", value_labels={"score": labels})
    assert ("labelled like a code" in doubts(read(file))) is is_doubted


@pytest.mark.parametrize("filled", [0, 30])
def test_a_column_that_is_mostly_empty_is_doubted(tmp_path, filled):
    rows = people().assign(age=people().age[:filled])
    assert '"age"' in doubts(read(as_csv(rows, tmp_path)))


def test_a_blank_can_be_a_level(tmp_path):
    file = as_csv(people().replace({"sex": {"female": "", "male": "m"}}), tmp_path)
    assert_same(read(file, columns={"sex": {"levels": {"male": "m", "female": ""}}}), tmp_path)


def with_three_decimals(tmp_path, stray):
    scores = [f"{score:.3f}" for score in people().score]
    return as_csv(people().assign(score=[*scores[:-1], stray]), tmp_path)


def test_one_stray_comma_does_not_turn_decimals_into_thousands(tmp_path):
    with pytest.raises(InputError, match=r"1 cell is the only sign.*line 121"):
        read(with_three_decimals(tmp_path, "4,5"))
    assert_same(read(with_three_decimals(tmp_path, str(people().score.iloc[-1]))), tmp_path)


def test_rows_are_sorted_by_their_last_column_first_with_missing_values_last(tmp_path):
    rows = people(300).assign(score=lambda rows: (rows["score"] - 43).round(-1))
    rows.loc[::7, "sex"], rows["age"] = None, rows["age"] // 30 + 18
    found = read(as_csv(rows, tmp_path), id="record_id")
    assert (found.outcome < 0).any()
    assert_array_equal(np.lexsort([found.person, *found.table.T]), np.arange(300))


@pytest.mark.parametrize(
    ("code", "change"),
    [
        ("ids_repeat", lambda rows: rows.assign(record_id=rows.record_id // 2)),
        ("column_mostly_empty", lambda rows: rows.assign(age=rows.age[:9])),
        ("blank_may_be_level", lambda rows: rows.replace({"sex": {"male": ""}})),
        ("suspected_missing_code", lambda rows: rows.assign(score=[-99, -99, *rows.score[2:]])),
        ("rows_like_visits", lambda _: visits().drop(columns="record_id")),
    ],
)
def test_a_doubt_has_its_code_and_comes_before_the_notes(tmp_path, code, change):
    found = read(as_csv(change(people()), tmp_path)).notes
    assert (type(found[0]), found[0].code) == (Doubt, code)
