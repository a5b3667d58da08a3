"""Predictions for people, and the model's file."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.site_answers import fitted
from metahunt import MetaHuntWarning, TargetModel
from metahunt.answers import queries
from metahunt.errors import InputError
from metahunt.method.basis import additive_basis, with_interactions
from metahunt.method.functionals import measure
from metahunt.populations.named_points import resolve
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.protocol.api import Query
from metahunt.target import storage
from metahunt.target.building import for_target
from tests.site.questions import trial
from tests.target.consortia import (
    consortium,
    model_from,
    model_of,
    on_the_grid,
    people,
    survival_model,
)

PERSON = {"age": 61.37, "dose": 2.2, "sex": "M", "kind": "c"}
ENDS = ["lower", "estimate", "upper"]


def test_on_the_grid_a_mean_is_the_fits_own_prediction():
    manifest, fit, _ = consortium("mean")
    found = model_of("mean").predict(pd.DataFrame(manifest.grid.points))
    assert_allclose(found["estimate"], on_the_grid(fit, np.zeros((1, 1))), atol=0.02)


def test_a_person_has_one_value_on_the_grid_and_beside_it():
    manifest, fit, _ = consortium("mean")
    target, points = np.zeros((1, 1)), manifest.grid.points
    person = {name: column[0] for name, column in points.items()}
    for shift in (0, 1e-3):
        asked = Query(alpha=0.2, functional={"at": person | {"age": person["age"] + shift}})
        (found,) = queries.predictions(fit, target, queries.calibrated(fit, asked, points))
        assert found.estimate == pytest.approx(on_the_grid(fit, target)[0], abs=1e-3)


@pytest.mark.parametrize(("kind", "error"), [("mean", 0.2), ("risk", 0.05), ("effect", 0.3)])
def test_between_the_points_it_is_near_the_truth_and_covers_it(kind, error):
    rows = people(kind, 500).query("kind != 'b'")[::-1]
    found = model_of(kind).predict(rows)
    assert found.index.equals(rows.index)
    assert (found["estimate"] - rows["truth"]).std() < error
    assert rows["truth"].between(found["lower"], found["upper"]).mean() > 0.95
    assert (model_of(kind).predict(rows, 0.5)["upper"] < found["upper"]).all()


def test_a_risk_stays_strictly_inside_zero_and_one():
    corners = pd.DataFrame(
        [PERSON | {"age": age, "dose": dose} for age in (17, 103) for dose in (0, 10)]
    )
    found = model_of("risk").predict(corners)[ENDS].to_numpy()
    assert (np.diff(found, prepend=0, append=1) > 0).all()


def test_a_missing_feature_gets_the_populations_average():
    rows = pd.DataFrame([PERSON | {"sex": sex} for sex in ("F", "M", None)])
    with pytest.warns(MetaHuntWarning, match='Imputed "sex" in 1 row'):
        woman, man, unknown = model_of("mean").predict(rows)["estimate"]
    assert unknown == pytest.approx((woman + man) / 2, abs=0.02)


def test_a_person_whom_the_sites_say_nothing_of_gets_no_number_and_a_reason():
    rows = pd.DataFrame([PERSON | own for own in ({}, {"kind": "b"}, {"age": -99}, {"age": 1e90})])
    found = model_of("risk").predict(rows)
    assert found[ENDS].isna().sum(axis=1).tolist() == [0, 3, 3, 3]
    assert found["reason"].tolist() == [
        "",
        'No site has a value where "kind" is "b".',
        *['"age" is far outside the grid, which runs from 20 to 100.'] * 2,
    ]


def test_with_arms_and_times_the_index_repeats():
    found = survival_model().predict(pd.DataFrame({"sex": ["M", "F"]}, ["x", "y"]))
    assert found.index.tolist() == ["x"] * 9 + ["y"] * 9
    assert found[["arm", "days"]][2:4].to_numpy().tolist() == [["none", 180], ["low", 14]]
    scales = np.where(found.index == "x", 120, 300)
    assert_allclose(
        found["estimate"], 0.04 + 0.96 * (1 - np.exp(-(found["days"] + 2) / scales)), atol=0.06
    )


def test_a_rate_without_features_is_positive_and_the_same_for_all(tmp_path):
    rate = {"name": "rate", "estimand": "mean", "uncertainty": True}
    rate |= {"outcome": {"column": "died", "exposure": "age"}}
    tables = [trial(200, seed) for seed in range(6)]
    model, everyone = model_from(rate, tables), pd.concat(tables)
    tables[0][:3].to_csv(tmp_path / "rows.csv", index=False)
    for rows in (tables[0][:3], tmp_path / "rows.csv"):
        found = model.predict(rows)
        assert_allclose(
            found["estimate"], [everyone["died"].sum() / everyone["age"].sum()] * 3, rtol=0.02
        )
        assert (found["lower"] > 0).all()
    doubled = trial(4000).assign(age=trial(4000)["age"] / 2)
    expected = doubled["died"].sum() / doubled["age"].sum()
    assert model.update(doubled).predict(doubled[:1])["estimate"][0] == pytest.approx(
        expected, rel=0.02
    )
    table = model.validate(doubled).table.set_index("measure")
    assert table.loc["observed", "estimate"] == pytest.approx(expected)


def test_a_fit_without_curves_gives_conformal_intervals_and_says_what_it_cannot_do():
    plain = {"name": "plain", "estimand": "mean", "outcome": {"column": "y"}}
    plain |= {"features": {"age": {"range": [20, 100]}}, "grid": {"size": 20}}
    model = model_from(plain, [people("mean", 100, seed=seed) for seed in range(6)])
    assert "conformal" in model.notes[0]
    assert np.isfinite(model.predict(people("mean", 3), 0.2)[ENDS]).all(axis=None)
    with pytest.warns(MetaHuntWarning, match="unbounded"):
        assert np.isinf(model.predict(people("mean", 3))["upper"]).all()
    with pytest.raises(InputError, match="uncertainty = true"):
        model.update(people("mean", 30))
    assert model.validate(people("mean", 300, seed=9)).table["estimate"].notna().all()


@pytest.mark.parametrize("interacts", [False, True])
def test_an_interaction_is_added_only_where_it_helps(interacts):
    random = np.random.default_rng(0)
    points = np.column_stack([random.random(300), random.integers(2, size=300), random.random(300)])
    values = np.sin(9 * points[:, 2]) + interacts * points[:, 0] * points[:, 1]
    basis = with_interactions(
        additive_basis(points, [0, 2, 0]), points, values[:, None], np.ones(300)
    )
    assert basis.pairs == [(0, 1)] * interacts


def test_at_takes_any_point_within_the_ranges():
    points = consortium("mean")[0].grid.points
    grid = pd.DataFrame(points)

    def cubic(own):
        return (own["age"] / 50) ** 3 - own["dose"] + 2 * (own["sex"] == "M") + (own["kind"] == "c")

    def at(**changes):
        functional = resolve(GridFunctional(at=PERSON | changes), points)
        return measure(functional, np.full(500, 1 / 500), (grid["kind"] != "b").to_numpy())

    assert at()(cubic(grid).to_numpy()[None])[0, 0] == pytest.approx(cubic(PERSON))
    for changes, words in (({"kind": "b"}, "No site has a value"), ({"age": 150}, "far outside")):
        with pytest.raises(InputError, match=words):
            at(**changes)


def test_files_are_read_with_a_sites_settings_and_messages(tmp_path):
    (file := tmp_path / "rows.csv").write_text(
        "Nr;Alter;dose;sex;kind\n007;61,37;2,2;m;c\n=8;-99;2,2;1;c\n"
    )
    settings = {
        "id": "nr",
        "missing": [-99],
        "columns": {"age": "Alter", "sex": {"levels": {"M": 1}}},
    }
    found = model_of("mean").predict(file, **settings)
    expected = model_of("mean").predict(pd.DataFrame([PERSON, PERSON | {"age": None}]))
    assert (found.index.tolist(), found["estimate"].tolist()) == (
        ["007", "=8"],
        expected["estimate"].tolist(),
    )
    with pytest.raises(InputError, match=r'rows.csv, column "sex": 1 cell is none of .*line 3'):
        model_of("mean").predict(str(file), columns={"age": "Alter"})


def test_a_saved_model_predicts_the_same(tmp_path):
    for model, rows in ((model_of("risk"), people("risk", 20)), (survival_model(), trial(5))):
        model.save(tmp_path / "model.json")
        pd.testing.assert_frame_equal(
            TargetModel.load(tmp_path / "model.json").predict(rows), model.predict(rows)
        )


def redigested(text, **changes):
    fields = {name: own for name, own in json.loads(text).items() if name != "digest"} | changes
    return json.dumps(fields | {"digest": storage._digest(fields)})


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda text: text[:-500], "unreadable_file", "cut short"),
        (lambda text: "[" * 100_000, "unreadable_file", "not JSON"),
        (lambda text: '{"a": 1}', "unreadable_file", "no target model"),
        (lambda text: text.replace("[20.0, 100.0]", "[21.0, 100.0]"), "unreadable_file", "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "newer_format", "Upgrade"),
        (lambda text: redigested(text, typical=[1.0]), "unreadable_file", "sizes"),
        (lambda text: redigested(text, pairs=[[0, 9]]), "unreadable_file", "does not suit"),
        (lambda text: redigested(text, link="os.system"), "unreadable_file", "link"),
        (lambda text: text + " " * 2**20, "too_large", "over 1 MiB"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, monkeypatch, change, code, words):
    monkeypatch.setattr(storage, "MOST_BYTES", 2**20)
    model_of("mean").save(file := tmp_path / "model.json")
    file.write_text(change(file.read_text()))
    with pytest.raises(InputError, match=words) as refusal:
        TargetModel.load(file)
    assert refusal.value.code == code


def test_a_models_notes_keep_their_codes_though_its_file_has_only_words(tmp_path):
    manifest, fit, answers = consortium("mean")
    bare = fitted(manifest, answers, conformal="none")
    far, plain = (for_target(manifest, own, "fit", {"w": 9.0}) for own in (fit, bare))
    for document, codes in ((far, []), (plain, ["model_without_errors"])):
        TargetModel(document).save(file := tmp_path / "model.json")
        assert "notices" not in json.loads(file.read_text())  # which 0.2.0 would refuse
        for model in (TargetModel(document), TargetModel.load(file)):
            assert [own.code for own in model.notices] == ["covariate_outside_range", *codes]
