"""An analysis with bands, from the sites' rows to a target's model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from metahunt import TargetModel
from tests.federation import start_hub
from tests.site.questions import answer_at_sites, trial

ANALYSIS = {
    "name": "banded",
    "estimand": "mean",
    "uncertainty": True,
    "outcome": {"column": "days"},
    "include": {"age": {"min": 35}},
    "features": {
        "band": {"column": "age", "cuts": [50, 70], "range": [18, 110]},
        "gender": {"column": "sex", "levels": ["F", "M"]},
    },
    "grid": {"size": 30},
}


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with start_hub((folder := tmp_path_factory.mktemp("bands")) / "coordinator") as hub:
        answer_at_sites(hub, folder, ANALYSIS)
        yield hub


def test_a_band_is_asked_for_like_any_level(hub):
    rows = pd.concat(trial(240, seed) for seed in range(7)).query("50 <= age < 70 and sex == 'M'")
    found = hub.client.summary("banded", {"at": {"band": "50 to under 70", "gender": "M"}})
    assert found.lower < rows["days"].mean() < found.upper
    assert "50 to under 70" in hub.client.report("banded")


def test_a_model_takes_the_number_itself(hub, tmp_path):
    hub.client.target_model("banded").save(file := tmp_path / "model.json")
    assert json.loads(file.read_text())["format"] == 2
    model = TargetModel.load(file)
    found = model.predict(pd.DataFrame({"age": [50, 69.9, 70, 20, 999], "sex": "F"}))
    assert found["estimate"][0] == found["estimate"][1] != found["estimate"][2]
    assert found["reason"][2:].tolist() == [
        "",
        'The analysis does not include people with this "age".',
        '"age" is far outside its range, 18 to 110.',
    ]

    own = trial(600, 9).assign(days=lambda rows: rows["days"] + 80 * (rows["age"] >= 70))
    better = model.update(own)
    assert better.own_rows == (own["age"] >= 35).sum()
    people = pd.DataFrame({"age": [69, 70], "sex": "F"})
    before, after = (np.diff(each.predict(people)["estimate"])[0] for each in (model, better))
    assert after > before
    assert len(model.validate(own).table)


def test_a_rehearsal_cuts_the_pooled_rows_too(metahunt):
    Path("analysis.toml").write_text(
        'name = "banded"\nestimand = "mean"\nuncertainty = true\n[outcome]\ncolumn = "y"\n'
        '[features.band]\ncolumn = "age"\ncuts = [50, 70]\nrange = [0, 120]\n[grid]\nsize = 3\n'
    )
    rows = trial(900).assign(site=np.arange(900) % 6)
    rows["y"] = 10 * (rows["age"] >= 70) + np.random.default_rng(0).normal(size=900)
    rows.to_csv("rows.csv", index=False)
    found = json.loads(metahunt("rehearse analysis.toml rows.csv --site-column site --json").out)
    people = {own["level"]: own["people"] for own in found["levels"]}
    assert people["70 or over"] == (rows["age"] >= 70).sum()
    assert found["left_out"]["for_people"]["federation"] == pytest.approx(1, abs=0.1)
