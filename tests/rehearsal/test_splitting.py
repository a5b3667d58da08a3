"""Each site's agent must read from its own file just what the pooled table holds for it."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import InputError
from metahunt.people.reading import read_rows
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.protocol.names import check_name, check_new_name
from metahunt_rehearsal.federation.agents import Member
from metahunt_rehearsal.federation.site_labels import names_for
from metahunt_rehearsal.federation.splitting import split_table
from metahunt_rehearsal.inputs import read_inputs
from metahunt_site.config import Recipe
from tests.rehearsal.tables import ANALYSIS, pooled_rows

QUESTION = Analysis.model_validate(tomllib.loads(ANALYSIS))
ROWS = pooled_rows()


def as_stata(path):
    coded = ROWS.astype({"hospital": "category", "state": "category"})
    coded.to_stata(path, write_index=False, version=118)


def as_long_export(path):
    visits = [ROWS.assign(visit="first", score=None), ROWS.assign(visit="last", age=None)]
    pd.concat(visits).to_csv(path, index=False)
    return {
        "id": "id",
        "where": {"visit": "first"},
        "columns": {"score": {"where": {"visit": "last"}}},
    }


def in_local_words(path):
    local = ROWS.rename(columns={"age": "Alter"}).replace({"state": {"ill": "krank"}})
    local.to_excel(path, index=False, engine="openpyxl")
    return {"decimal": ",", "columns": {"age": "Alter", "state": {"levels": {"ill": "krank"}}}}


def with_beds_on_one_row(path):
    ROWS.assign(beds=ROWS["beds"].mask(ROWS.duplicated("hospital"))).to_csv(path, index=False)


WRITERS = {
    "rows.csv": lambda path: ROWS.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "rows.dta": as_stata,
    "long.csv": as_long_export,
    "rows.xlsx": in_local_words,
    "sparse.csv": with_beds_on_one_row,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_site_gets_its_own_rows_however_the_table_was_saved(name, tmp_path):
    settings = WRITERS[name](file := tmp_path / name) or {}
    split = split_table(QUESTION, file, Recipe(**settings), "Hospital")
    assert [note for note in split.notes if "legacy code page" not in note] == []
    members = dict(zip((own.label for own in split.groups), split.write(tmp_path), strict=True))
    assert members.keys() == set(ROWS["hospital"])
    for label, own in ROWS.groupby("hospital"):
        rows = read_rows(QUESTION, split.recipe.changed(data=members[label].file))
        levels = own["state"].map(QUESTION.features["state"].levels.index)
        expected = np.c_[own["score"], own["age"], levels]
        assert sorted(rows.table.tolist()) == sorted(expected.tolist())
        assert members[label].stated == {"beds": own["beds"].iloc[0]}
    for group in split.groups:
        member = members[group.label]
        read = read_rows(QUESTION, split.recipe.changed(data=member.file))
        held = read_rows(QUESTION, split.recipe, split.table_of(group))
        assert (held.table.tolist(), held.ids, held.notes) == (
            read.table.tolist(),
            read.ids,
            read.notes,
        )
        assert member.secret() == Member("", member.file, member.home).secret()


def test_a_dataframe_is_read_by_its_types_and_its_index(tmp_path):
    rows = ROWS.assign(
        site=pd.factorize(ROWS["hospital"])[0].astype(float),
        age=ROWS["age"].astype("Float32").mask(ROWS.index == 1),
        state=ROWS["state"].astype("category").mask(ROWS.index == 2),
        died=ROWS["died"].astype("boolean").mask(ROWS.index == 3),
        old=ROWS["age"] > 50,
        days=ROWS["days"].astype("Int64").mask(ROWS.index == 4),
    )
    beds = rows.groupby("site")[["beds"]].first()
    frame = rows.drop(columns="beds").rename(columns={"days": 2020}).set_index(["site", "id"])
    analysis = tomllib.loads(ANALYSIS) | {"outcome": {"column": "died", "levels": [0, 1]}}
    analysis["features"] |= {"old": {"levels": ["False", "True"]}, "2020": {"range": [0, 999]}}
    inputs = read_inputs(analysis, frame, "site", None, beds, None, id="id")
    split, states = inputs.split, {"well": 0, "ill": 1, "critical": 2}
    expected = rows.assign(age=ROWS["age"].mask(ROWS.index == 1), state=rows["state"].map(states))
    expected = expected.dropna(subset="died")[["site", "died", "age", "state", "old", "days"]]
    for site, member in enumerate(split.write(tmp_path)):
        assert (member.name, member.stated) == (str(site), {"beds": beds["beds"][site]})
        read = read_rows(inputs.analysis, split.recipe.changed(data=member.file)).table
        own = expected.astype(float).query("site == @site").to_numpy()[:, 1:]
        assert sorted(map(str, read.tolist())) == sorted(map(str, own.tolist()))


def test_a_label_that_is_another_columns_level_leaves_its_code(tmp_path):
    labels = {"died": {0: "well", 1: "ill"}}
    ROWS.to_stata(file := tmp_path / "rows.dta", value_labels=labels, version=118)
    outcome = {"outcome": {"column": "died", "levels": ["0", "1"]}}
    question = Analysis.model_validate(tomllib.loads(ANALYSIS) | outcome)
    split = split_table(question, file, Recipe(), "hospital")
    assert split.cells["died"].tolist() == ROWS["died"].astype(str).tolist()


def test_a_site_with_no_row_at_the_chosen_visit_is_left_out_with_a_note(tmp_path):
    rows = ROWS.assign(visit=np.where(ROWS["hospital"] == "con", "late", "first"))
    rows.to_csv(file := tmp_path / "rows.csv", index=False)
    split = split_table(QUESTION, file, Recipe(where={"visit": "first"}), "hospital")
    assert len(split.groups) == 8
    assert split.notes == ['Left out the site "con", where no row meets the `where`.']


def test_a_site_with_no_row_for_a_columns_own_where_is_left_out_too(tmp_path):
    settings = as_long_export(file := tmp_path / "long.csv")
    rows = pd.read_csv(file, dtype=str).query("hospital != 'con' or visit == 'first'")
    rows.to_csv(file, index=False)
    split = split_table(QUESTION, file, Recipe(**settings), "hospital")
    assert len(split.groups) == 8
    assert split.notes == ['Left out the site "con", where no row meets the `where`.']


@pytest.mark.parametrize(
    ("column", "cell", "fault"),
    [("id", "", "missing"), ("score", "high", "not a number"), ("id", None, "on a second row")],
)
def test_faults_in_a_long_export_are_reported_by_its_own_lines(tmp_path, column, cell, fault):
    settings = as_long_export(file := tmp_path / "long.csv")
    rows, row = pd.read_csv(file, dtype=str), len(ROWS) + 800
    colleague = rows.loc[rows["hospital"] == rows["hospital"][row], "id"].iloc[0]
    rows.loc[row, column] = colleague if cell is None else cell
    rows.to_csv(file, index=False)
    with pytest.raises(InputError, match=rf"long\.csv, .*1 cell is {fault}.*\(line {row + 2}\)"):
        split_table(QUESTION, file, Recipe(**settings), "hospital")


def test_a_file_of_covariates_wins_and_must_list_every_site(tmp_path):
    ROWS.assign(beds=ROWS.index).to_csv(file := tmp_path / "rows.csv", index=False)
    beds = ROWS.groupby("hospital")["beds"].first()
    beds.rename_axis("Site ID").to_csv(listed := tmp_path / "sites.csv")
    split = split_table(QUESTION, file, Recipe(), "hospital", listed)
    stated = {
        group.label: own["beds"] for group, own in zip(split.groups, split.stated, strict=True)
    }
    assert stated == beds.to_dict()

    beds.drop("007").to_csv(listed)
    with pytest.raises(InputError, match='no row for the site "007"'):
        split_table(QUESTION, file, Recipe(), "hospital", listed)


def test_two_spellings_of_one_site_are_pointed_out(tmp_path):
    rows = ROWS.assign(hospital=ROWS["hospital"].mask(ROWS.index == 0, "St Mary\u2019s Leeds"))
    rows.assign(beds=1).to_csv(file := tmp_path / "rows.csv", index=False)
    (note,) = split_table(QUESTION, file, Recipe(), "hospital").notes
    assert '"St Mary\'s, Leeds", "St Mary\u2019s Leeds" count as different sites' in note


def test_any_labels_get_names_that_a_coordinator_takes():
    labels = [
        "Leeds",
        "LEEDS!",
        "con",
        "nul.txt",
        "東京",
        "大阪",
        "a.",
        "x" * 200,
        "x" * 201,
        "1.10",
    ]
    names = names_for(labels)
    assert (names[0], names[-1], len(set(names))) == ("Leeds", "1.10", len(labels))
    for name in names:
        check_new_name(check_name(name), names)
