"""Exports in which rows are not simply people, or numbers not simply values."""

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import InputError, PolicyError
from metahunt.people.identities import id_keys
from metahunt.protocol.analysis.question import Feature
from metahunt.tables.reader import open_table
from metahunt_site.config import read_config
from tests.site.data.exports import QUESTION, answer, as_csv, assert_same, doubts, people

BY_VISIT = {
    "id": "record_id",
    "where": {"visit": "baseline"},
    "columns": {"score": {"where": {"visit": "month 3"}}},
}


def visits():
    later = people()[["record_id", "score"]].assign(visit="month 3")[::-1]
    return pd.concat([people().assign(visit="baseline", score=people().score[::-1].values), later])


def test_where_takes_each_column_from_its_visit(tmp_path):
    assert_same(answer(as_csv(visits(), tmp_path), **BY_VISIT), tmp_path)


def test_a_person_without_the_later_visit_has_no_outcome(tmp_path):
    rows = visits().query("visit == 'baseline' or record_id > 15")
    assert_same(answer(as_csv(rows, tmp_path), **BY_VISIT), tmp_path, people()[15:])


@pytest.mark.parametrize("settings", [{}, {"id": "record_id"}])
def test_one_visit_of_several_is_never_taken_unasked(tmp_path, settings):
    with pytest.raises(InputError, match=r"several visits.*where"):
        answer(as_csv(visits(), tmp_path), **settings)


def test_visits_are_suspected_even_without_a_column_of_ids(tmp_path):
    assert "later visits" in doubts(answer(as_csv(visits().drop(columns="record_id"), tmp_path)))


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
        answer(as_csv(visits(), tmp_path), **BY_VISIT | changes)


@pytest.mark.parametrize("heading", ["record_id", "Patient ID", "USUBJID", "id"])
def test_people_are_counted_by_an_id_that_nobody_named(tmp_path, heading):
    rows = people().assign(record_id=np.arange(120) // 10).rename(columns={"record_id": heading})
    with pytest.raises(PolicyError, match="ids repeat"):
        answer(as_csv(rows, tmp_path))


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
    assert '"score": 6 cells are far from the rest' in doubts(answer(file))
    assert_same(answer(file, missing=[code]), tmp_path)


@pytest.mark.parametrize(
    "scores",
    [np.arange(120) - 110, np.arange(120) % 100, np.arange(120) % 7 - 3, np.arange(120) ** 2 // 9],
)
def test_true_scores_that_equal_a_code_are_not_doubted(tmp_path, scores):
    assert not doubts(answer(as_csv(people().assign(score=scores), tmp_path)))


@pytest.mark.parametrize(
    ("labels", "is_doubted"),
    [({1: "not at all", 8: "very much"}, False), ({1: "not at all", 8: "Don't know"}, True)],
)
def test_labelled_non_answers_are_doubted_but_not_a_scale_s_ends(tmp_path, labels, is_doubted):
    rows = people().assign(score=np.arange(120) % 8 + 1)
    rows.to_stata(file := tmp_path / "rows.dta", value_labels={"score": labels})
    assert ("labelled like a code" in doubts(answer(file))) is is_doubted


@pytest.mark.parametrize("filled", [0, 30])
def test_a_column_that_is_mostly_empty_is_doubted(tmp_path, filled):
    rows = people().assign(age=people().age[:filled])
    assert '"age"' in doubts(answer(as_csv(rows, tmp_path)))


def test_a_blank_can_be_a_level(tmp_path):
    file = as_csv(people().replace({"sex": {"female": "", "male": "m"}}), tmp_path)
    assert_same(answer(file, columns={"sex": {"levels": {"male": "m", "female": ""}}}), tmp_path)


def with_three_decimals(tmp_path, stray):
    scores = [f"{score:.3f}" for score in people().score]
    return as_csv(people().assign(score=[*scores[:-1], stray]), tmp_path)


def test_one_stray_comma_does_not_turn_decimals_into_thousands(tmp_path):
    with pytest.raises(InputError, match=r"1 cell is the only sign.*line 121"):
        answer(with_three_decimals(tmp_path, "4,5"))
    assert_same(answer(with_three_decimals(tmp_path, str(people().score.iloc[-1]))), tmp_path)


def test_under_privacy_no_cell_settles_the_decimal_mark(tmp_path):
    file = tmp_path / "rows.csv"
    people().to_csv(file, sep=";", decimal=",", float_format="%.3f", index=False)
    file.write_text(file.read_text() + "".join(f"{200 + n};50;male;new;4,5\n" for n in range(40)))
    question = QUESTION | {"outcome": {"column": "score", "range": [0, 100]}}
    assert answer(file, question).values
    with pytest.raises(InputError, match="no other cell may settle"):
        answer(file, question, epsilon=3)


def test_settings_for_columns_serve_every_analysis_unless_it_has_its_own(tmp_path):
    rows = people().replace({"sex": {"female": "w"}}).rename(columns={"age": "Alter", "sex": "G"})
    (settings := tmp_path / "site.toml").write_text(
        '[columns]\nage = "Alter"\nweight = "Gewicht"\n'
        'sex = { name = "Geschlecht", levels = { female = "w" } }\n'
        '[analyses.recovery.columns]\nsex = "G"\n'
    )
    recipe = read_config(settings).recipe("recovery")
    columns = {"columns": recipe.columns, "usual_columns": recipe.usual_columns}
    assert_same(answer(as_csv(rows, tmp_path), **columns), tmp_path)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r'data = "C:\temp\new.csv"', "backslash"),
        (r'data = "C:\Users\me\rows.csv"', "backslash"),
        (r'data = "\\server\share\rows.csv"', "backslash"),
        (r'database = "sqlite:///C:\temp\rows.db"', "backslash"),
        ('columns.age = { levels = { <5 = "a" } }', "needs quotation marks"),
        ('columns.Größe = "height"', "needs quotation marks"),
        ("data = rows.csv", "straight quotes"),
    ],
)
def test_slips_in_site_toml_get_their_own_remedy(tmp_path, line, remedy):
    (settings := tmp_path / "site.toml").write_text(f"[analyses.recovery]\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=remedy):
        read_config(settings)
