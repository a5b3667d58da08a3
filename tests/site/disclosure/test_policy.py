"""Whose policy holds, how people are counted, and what site.toml can say of the rows."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from metahunt.errors import InputError, PolicyError
from metahunt.protocol.analysis.policy import PolicyRequest
from metahunt_site import agent
from metahunt_site.config import read_config
from metahunt_site.disclosure.policy import Policy
from tests.federation import patients

MEAN = {"estimand": "mean", "treatment": None}


def with_ids(rows):
    return rows.assign(patient=[f"P{number}" for number in range(len(rows))])


def finding(review, words):
    (verdict,) = (verdict for verdict in review.verdicts if words in verdict.rule)
    return verdict.status, verdict.finding


@pytest.mark.parametrize("name", PolicyRequest.model_fields)
def test_a_manifest_can_tighten_each_rule_and_loosen_none(name):
    own = Policy(epsilon=5)
    lower, higher = (PolicyRequest(**{name: getattr(own, name) + step}) for step in (-1, 1))
    strict, lax = (
        (lower, higher) if name in ("epsilon", "max_grid_points", "max_times") else (higher, lower)
    )
    assert own.tightened_by(lax) == own
    assert getattr(own.tightened_by(strict), name) == getattr(strict, name)


def test_the_stricter_of_site_and_manifest_decides(site):
    site.publish(name="lax", policy={"min_people": 5})
    site.publish(name="strict", policy={"min_people": 300})
    with pytest.raises(PolicyError, match="at least 30 people"):
        site.check(patients(29), name="lax")
    with pytest.raises(PolicyError, match="at least 300 people"):
        site.check(patients(), name="strict", policy={"min_people": 20})
    assert site.check(patients(29), policy={"min_people": 20}).release.values


def test_the_policy_in_the_home_holds_without_being_named(site, data):
    (site.home / "site.toml").write_text("[policy]\nmin_people = 201")
    with pytest.raises(PolicyError, match="201 people"):
        agent.prepare(site.home, "recovery", data)


def test_a_grid_over_the_cap_is_declined(site):
    site.publish(grid={"points": {"age": [50] * 10_001, "sex": ["male"] * 10_001}})
    with pytest.raises(PolicyError, match="at most 10,000 points, but it has 10,001"):
        site.check(patients())


def test_four_people_copied_twenty_times_do_not_pass(site):
    four = with_ids(patients(4).assign(arm=["new", "usual"] * 2, age=[30, 40, None, 60]))
    with pytest.raises(PolicyError, match=r"10 distinct rows.* the data have 4"):
        site.check(pd.concat([four] * 20).drop(columns="patient"))
    with pytest.raises(PolicyError, match="4 ids in 80 usable rows"):
        site.check(pd.concat([four] * 20))
    with pytest.raises(PolicyError, match="4 ids in 80 usable rows"):
        site.check(pd.concat([four] * 20), id="patient")
    with pytest.raises(PolicyError, match="the smaller has 2"):
        site.check(pd.concat([four] * 20), id="patient", policy={"min_people": 4})


def test_few_distinct_rows_pass_if_all_columns_are_levels_or_binary(site):
    sexes = {"features": {"sex": {"levels": ["female", "male"]}}, "covariates": {}}
    site.publish(**sexes, outcome={"column": "score"}, grid={"points": {"sex": ["male"]}})
    rows = patients().assign(score=np.arange(200) % 2)
    assert site.check(rows).release.values
    with pytest.raises(PolicyError, match="distinct rows"):
        site.check(rows.assign(score=rows["score"] + 41.5))


def test_levels_covariates_and_leaves_count_people_not_rows(site):
    grid = {"points": {"age": list(range(20, 80)) * 2, "sex": ["female"] * 60 + ["male"] * 60}}
    site.publish(**MEAN, grid=grid)
    rows = with_ids(patients(60).assign(age=range(20, 80), sex="female", score=10))
    rows.loc[55:, ["sex", "score"]] = "male", 90
    visits = pd.concat([rows, *[rows[55:]] * 5])  # five men, with thirty rows
    review = site.check(visits, id="patient", learner="boosting")
    assert review.release.covariates == {"mean_age": 50, "size": 60}
    women, men = np.reshape(review.release.values, (2, 60))
    assert_allclose(women, men)
    assert women[0] < women[-10] == women[-1]
    assert any('fewer than 10 people are "male"' in note for note in review.notes)


def test_a_row_without_an_id_is_named(site):
    rows = with_ids(patients())
    rows.loc[7, "patient"] = None
    with pytest.raises(InputError, match=r'"patient": 1 cell is missing \(line 9\)'):
        site.check(rows, id="patient")


def test_a_mean_of_ten_different_values_is_none_of_them(site):
    ages = [20.123 + 5 * number for number in range(10)]
    review = site.check(patients(40).assign(age=ages + [None] * 30))
    assert review.release.covariates["mean_age"] == 40


def test_an_analysis_can_ask_for_complete_cases(site):
    site.publish(name="complete", complete_cases=True)
    rows = patients().astype({"age": float})
    rows.loc[:14, "age"] = np.nan
    review = site.check(rows, name="complete")
    assert review.release.values == site.check(rows[15:]).release.values
    assert review.notes[0].startswith("Left out 15 rows without some feature")


LOCAL = """
[analyses.recovery]
database = "sqlite:///clinic.db"
query = "SELECT * FROM export"
id = "Fall"
missing = -99
columns.age = "Alter"
columns.score = { name = "Wert", outside = "clip", missing = ["k. A."] }
columns.sex = { name = "Geschlecht", levels = { female = "w", male = ["m", "männlich"] } }
columns.arm.levels = { new = 1, usual = 2 }
"""


@pytest.mark.parametrize("source", ["query", "code page"])
def test_a_local_export_gives_the_release_of_the_clean_file(site, tmp_path, source):
    clean = patients().astype({"age": float})
    clean.loc[0, "age"], clean.loc[1, "score"], clean.loc[2, "score"] = np.nan, np.nan, 100
    local = pd.DataFrame(
        {
            "Fall": range(-100, 100),
            "Alter": clean["age"].fillna(-99),
            "Wert": clean["score"].replace(100, 104).astype(object).fillna("k. A."),
            "Geschlecht": clean["sex"].map({"female": "W", "male": "männlich"}),
            "ARM": clean["arm"].map({"new": 1, "usual": 2}),
        }
    )
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as database:
        local.to_sql("export", database)
    local.to_csv(tmp_path / "export.txt", encoding="cp850")
    (tmp_path / "site.toml").write_text(LOCAL, "utf-8")
    file = None if source == "query" else tmp_path / "export.txt"
    review = agent.check(site.home, "recovery", file, config=read_config(tmp_path / "site.toml"))
    assert review.release == site.check(clean).release
    assert "moved to its nearer end" in review.notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"Alter": "age"}}, "Use the analysis's name there"),
        ({"columns": {"age": "score"}}, "serve twice"),
        ({"columns": {"age": "Alter"}}, 'no column "Alter".* in site.toml'),
        ({"id": "age"}, "serve twice"),
        ({"learner": "best"}, "'causal-forest'"),
        ({"query": "SELECT 1"}, "not both"),
    ],
)
def test_a_wrong_setting_is_named(site, settings, message):
    with pytest.raises(InputError, match=message):
        site.check(patients(), **settings)


@pytest.fixture
def values(site, tmp_path):
    def write(change=lambda table: table):
        table = pd.DataFrame(site.publish().grid.points).assign(point=range(1, 9), value=range(8))
        change(table).to_csv(tmp_path / "values.csv", index=False)
        return tmp_path / "values.csv"

    return write


def test_own_values_are_signed_in_the_grids_order_and_the_review_says_what_it_could_not_see(
    site, values
):
    review = site.prepare(patients(), values=values(lambda table: table[::-1]))
    assert review.release.values == list(range(8))
    assert finding(review, "30 people")[0] == "passed"
    assert {finding(review, words)[0] for words in ("leaf", "level", "parameter")} == {
        "not checked"
    }
    with pytest.raises(PolicyError, match="30 people"):
        site.prepare(patients(12), values=values())


def test_own_values_without_rows_need_every_covariate_and_leave_the_ledger_blind(site, values):
    stated = {"mean_age": 51, "size": 204}
    review = site.prepare(None, values=values(lambda table: table[["value"]]), covariates=stated)
    assert review.release.covariates == {"mean_age": 51, "size": 200}
    assert finding(review, "30 people") == ("not checked", "no rows were given")
    assert finding(site.check(patients()), "earlier releases")[0] == "not checked"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[1:], "7 rows, and the grid has 8"),
        (lambda table: table[::-1].drop(columns="point"), '"age": 8 cells are not the grid'),
        (lambda table: table.assign(point=[1, *range(1, 8)]), "repeated"),
        (lambda table: table.assign(value=101), "outside the range -100 to 100"),
        (lambda table: table.assign(value=[None, *range(7)]), "1 cell is missing"),
    ],
)
def test_own_values_that_do_not_fit_the_grid_are_refused(site, values, change, message):
    with pytest.raises(InputError, match=message):
        site.check(patients(), values=values(change))
