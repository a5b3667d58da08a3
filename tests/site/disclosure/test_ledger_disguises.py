"""The same people under other ids, words or scales, and other people under the same ids."""

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import InputError, PolicyError
from tests.federation import patients

pytestmark = pytest.mark.usefixtures("quick_effects")
ALL = patients(240).assign(no=range(240))
WHOLE = ALL.assign(score=ALL["score"].round())
BINARY = ALL.assign(score=1 * (ALL["score"] > 43))
MEAN = {"estimand": "mean", "treatment": None, "outcome": {"column": "score"}}
BY_AGE = {"features": {"age": {}}, "grid": {"points": {"age": [40]}}}


def refused(site, rows, count, name="recovery", **settings):
    with pytest.raises(PolicyError, match=f"differ by {count} pe"):
        site.check(rows, name=name, **settings)


@pytest.mark.parametrize("people", [ALL, WHOLE, BINARY], ids=["measured", "whole", "binary"])
def test_ids_dealt_anew_hide_nothing_that_the_rows_show(site, people):
    site.prepare(people[:200], id="no")
    refused(site, people[:201].assign(no=range(1000, 1201)), 1, id="no")
    refused(site, people[:201].drop(150).assign(no=range(200)), 1, id="no")


def test_five_who_go_and_five_who_come_are_ten_by_their_ids(site):
    site.prepare(ALL[:200], id="no")
    assert site.check(ALL[5:205], id="no").release.sequence == 2
    refused(site, ALL[4:205], 9, id="no")


@pytest.mark.parametrize("settings", [{}, {"id": "no"}])
def test_other_words_for_a_level_hide_nobody(site, settings):
    features = {"age": {}, "sex": {"levels": ["f", "m"]}}
    site.publish(name="fm", features=features, grid={"points": {"age": [40], "sex": ["f"]}})
    settings = settings | {"columns": {"sex": {"levels": {"f": "female", "m": "male"}}}}
    site.prepare(WHOLE[:200], id=settings.get("id"))
    refused(site, WHOLE[:201], 1, "fm", **settings)
    assert site.prepare(WHOLE[:200], "fm", **settings).release.values
    assert site.check(WHOLE[:210], name="fm", **settings).release.values


def test_a_binary_outcome_is_the_same_as_numbers_and_as_levels(site):
    site.publish(name="numbers", **MEAN)
    site.publish(name="words", **MEAN | {"outcome": {"column": "score", "levels": ["no", "yes"]}})
    site.prepare(BINARY[:200], "numbers")
    refused(site, BINARY[:201], 1, "words", columns={"score": {"levels": {"no": 0, "yes": 1}}})
    refused(site, BINARY[:201].assign(score=BINARY["score"].map({0: "no", 1: "yes"})), 1, "words")


def test_a_tidied_spelling_changes_nobody(site):
    site.publish(name="again")
    untidy = WHOLE.copy()
    untidy.loc[untidy.index[untidy["sex"] == "female"][:3], "sex"] = "w"
    site.prepare(untidy, columns={"sex": {"levels": {"female": "w"}}})
    assert site.check(WHOLE, name="again").release.values
    refused(site, untidy, 3, "again", columns={"sex": {"levels": {"male": "w"}}})


@pytest.mark.parametrize(
    ("column", "settings"), [("arm", {}), ("arm", {"id": "no"}), ("age", {"id": "no"})]
)
def test_a_correction_is_seen_through_fewer_features(site, column, settings):
    site.publish(name="by-age", **BY_AGE)
    site.prepare(ALL, **settings)
    corrected = ALL.copy()
    corrected.loc[0, column] = ALL[column][ALL[column] != ALL[column][0]].iloc[0]
    assert site.check(ALL, name="by-age", **settings).release.values
    refused(site, corrected, 1, "by-age", **settings)
    if settings and column == "arm":
        refused(site, corrected.assign(age=ALL["age"] + 1), 1, "by-age", **settings)


@pytest.mark.parametrize("is_binary", [False, True])
def test_other_people_who_are_numbered_from_the_start_pass(site, is_binary):
    others = patients(205, seed=5).assign(no=range(205))
    site.prepare((BINARY if is_binary else ALL)[:200], id="no")
    others = others.assign(score=1 * (others["score"] > 43)) if is_binary else others
    assert site.check(others, id="no").release.sequence == 2


RECODED = {
    "rescaled": ALL["score"] / 2,
    "reversed": 100 - ALL["score"],
    "cut in two": 1 * (ALL["score"] > 46),
}


@pytest.mark.parametrize("score", RECODED.values(), ids=RECODED)
def test_the_same_ids_with_a_recoded_outcome_and_no_shared_feature_are_seen(site, score):
    grid = {"points": {"weight": [70]}}
    site.publish(name="other", features={"weight": {}}, covariates={}, grid=grid, **MEAN)
    site.prepare(ALL[:200], id="no")
    refused(site, ALL.assign(score=score, weight=60 + ALL["no"] % 30)[:205], 5, "other", id="no")


def test_the_same_ids_and_features_with_an_outcome_measured_anew_are_seen(site):
    site.prepare(ALL[:200], id="no")
    anew = ALL.assign(score=patients(240, seed=5)["score"], age=ALL["age"] + 1)
    refused(site, anew[:205], 5, id="no")


def with_footer(rows, *scores):
    return pd.concat([rows, pd.DataFrame({"score": scores, "no": "Total"})])


SUM, AVERAGE = ALL["score"].sum(), ALL["score"].mean()


@pytest.mark.parametrize(
    ("rows", "lines"),
    [
        (with_footer(ALL, SUM.round(3)), "line 242"),
        (with_footer(ALL, SUM.round()), "line 242"),
        (with_footer(ALL, AVERAGE.round(1)), "line 242"),
        (with_footer(ALL, SUM, AVERAGE, np.nan), "lines 242, 243"),
        (with_footer(ALL, 50, SUM + 50), "line 243"),
        (with_footer(BINARY, BINARY["score"].sum()), "line 242"),
    ],
)
def test_a_row_of_totals_is_no_person(site, rows, lines):
    site.publish(name="mean", **MEAN)
    with pytest.raises(InputError, match=rf"the sum or the mean .*\({lines}\)"):
        site.check(rows, name="mean")


def test_a_total_is_not_clipped_into_a_person(site):
    site.publish(name="mean", estimand="mean", treatment=None)
    with pytest.raises(InputError, match="row of totals"):
        site.check(with_footer(ALL, SUM), name="mean", columns={"score": {"outside": "clip"}})


@pytest.mark.parametrize("rows", [with_footer(ALL, 47.25), with_footer(BINARY, 0, 1)])
def test_a_last_person_without_features_is_kept(site, rows):
    site.publish(name="mean", **MEAN)
    notes = site.check(rows, name="mean").notes
    assert any(note.startswith(f'Imputed "age" in {len(rows) - 240} row') for note in notes)
