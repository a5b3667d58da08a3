"""What the reading of people means for a release: criteria, ids, bands and privacy."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.site_answers import published
from metahunt.errors import InputError, PolicyError
from metahunt_site.config import Recipe
from metahunt_site.data.answering import answer_by
from metahunt_site.disclosure.policy import Policy
from tests.people.exports import QUESTION, as_csv, people
from tests.site.answers import answer
from tests.site.questions import SURVIVAL, asking, trial

LEVELS = ["young", "old", "oldest"]
BAND = {"column": "age", "cuts": [50, 70], "levels": LEVELS}


def from_file(file, question=QUESTION, **settings):
    manifest = published(question | {"grid": {"size": 40}})
    return answer_by(manifest, Recipe(data=file, learner="linear", **settings), Policy(), bytes(32))


@pytest.mark.parametrize("heading", ["record_id", "Patient ID", "USUBJID", "id"])
def test_people_are_counted_by_an_id_that_nobody_named(tmp_path, heading):
    rows = people().assign(record_id=np.arange(120) // 10).rename(columns={"record_id": heading})
    with pytest.raises(PolicyError, match="ids repeat"):
        from_file(as_csv(rows, tmp_path))


def test_under_privacy_no_cell_settles_the_decimal_mark(tmp_path):
    file = tmp_path / "rows.csv"
    people().to_csv(file, sep=";", decimal=",", float_format="%.3f", index=False)
    file.write_text(file.read_text() + "".join(f"{200 + n};50;male;new;4,5\n" for n in range(40)))
    question = QUESTION | {"outcome": {"column": "score", "range": [0, 100]}}
    assert from_file(file, question).values
    with pytest.raises(InputError, match="no other cell may settle"):
        from_file(file, question, epsilon=3)


@pytest.mark.parametrize(
    ("include", "eligible"),
    [
        ({"age": {"min": 50}}, "age >= 50"),
        ({"AGE": {"min": 40, "max": 70}, "sex": "f"}, "40 <= age <= 70 and sex == 'F'"),
        ({"arm": ["low", "high"]}, "arm != 'none'"),
        ({"age": list(range(30, 60))}, "age < 60"),
    ],
)
def test_only_the_eligible_count(include, eligible):
    found, kept = answer(asking(treatment=None, include=include), trial()), trial().query(eligible)
    assert found.values == [pytest.approx(kept["died"].mean())]
    assert found.profile.people == pytest.approx(len(kept), abs=5)
    assert f"Left out {400 - len(kept)} rows outside the criteria" in found.notes[0]


def test_people_whose_eligibility_is_unknown_are_left_out_and_counted():
    rows = trial().astype({"age": float})
    rows.loc[:6, "age"], rows.loc[:1, "sex"], rows.loc[2:6, "sex"] = np.nan, "M", "F"
    found = answer(asking(treatment=None, include={"age": {"min": 0}, "sex": "F"}), rows)
    assert "Left out 5 rows whose eligibility is unknown" in found.notes[1]
    assert found.values == [pytest.approx(rows.query("age >= 0 and sex == 'F'")["died"].mean())]


def test_minimums_apply_after_include():
    for oldest, count in ((88, (trial()["age"] >= 88).sum()), (200, 0)):
        with pytest.raises(PolicyError, match=f"30 people, but the data have {count} usable"):
            answer(asking(SURVIVAL, include={"age": {"min": oldest}}), trial())


def test_a_site_spells_and_names_a_criterions_column_its_own_way(site):
    site.publish(**asking(treatment=None, include={"sex": "F"}))
    rows = trial().assign(sex=trial()["sex"].map({"F": 2, "M": 1})).rename(columns={"sex": "kön"})
    columns = {"sex": {"name": "kön", "levels": {"F": 2, "M": 1}}}
    expected = trial().query("sex == 'F'")["died"].mean()
    assert site.check(rows, columns=columns).release.values == [pytest.approx(expected)]


def test_a_risk_by_a_time_needs_one_row_a_person():
    with pytest.raises(PolicyError, match="400 rows hold 200 people"):
        answer(asking(SURVIVAL), trial().assign(id=np.arange(400) // 2), id="id")


def test_outside_as_missing_points_to_include(site):
    site.publish(**asking(treatment=None, features={"age": {"range": [40, 99]}}))
    notes = site.check(trial(), columns={"age": {"outside": "missing"}}).notes
    assert re.search(r"taken as missing.*stays in.*`include`", notes[0])


def with_levels(rows):
    return rows.assign(band=pd.cut(rows["age"], [0, 50, 70, 200], right=False, labels=LEVELS))


@pytest.mark.parametrize("kind", ["features", "confounders"])
def test_the_release_is_that_of_a_file_with_the_levels(kind):
    rows = trial(900).astype({"age": float})
    rows.loc[:14, "age"] = None
    more = {"include": {"sex": "F"}, "covariates": {"old": {"share_of": {"band": LEVELS[1:]}}}}
    treatment = {"column": "arm", "arms": ["none", "low", "high"]}
    cut, given = (
        answer(asking(SURVIVAL, treatment, **{kind: {"band": spec}}, **more), table, "linear")
        for spec, table in [(BAND, rows), ({"levels": LEVELS}, with_levels(rows))]
    )
    assert_allclose(cut.values, given.values, atol=1e-5)
    assert (cut.profile, cut.covariates) == (given.profile, given.covariates)


def test_a_private_release_needs_no_range_for_bands():
    rows, outcome = trial(4000), {"column": "days", "range": [0, 200]}
    rows["days"] = np.where(rows["age"] < 50, 40, 160)
    found = answer(asking(outcome, None, {"band": BAND}), rows, epsilon=100, epsilon_budget=100)
    assert found.values == pytest.approx([40, 160, 160], abs=5)
