"""Target models and the sites' own pages: over REST, in the dashboard and on the command line."""

import io
import json
import re

import pandas as pd
import pytest

from metahunt import TargetModel
from metahunt.errors import InputError, NotFoundError
from tests.coordinator.web.test_pages import visit
from tests.federation import start_hub
from tests.site.questions import DEATH, answer_at_sites, trial

ANALYSIS = {
    "name": "risk",
    "estimand": "mean",
    "uncertainty": True,
    "outcome": DEATH,
    "features": {"age": {"range": [30, 90]}, "sex": {"levels": ["F", "M"]}},
    "covariates": {"mean_age": {"mean_of": "age"}},
    "sites": [f"ward-{number}" for number in range(7)],
    "grid": {"size": 60},
}
TARGET = {"mean_age": 60}


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with start_hub((folder := tmp_path_factory.mktemp("models")) / "coordinator") as hub:
        answer_at_sites(hub, folder, ANALYSIS, "ward-")
        yield hub


def test_the_answer_is_a_model_file_that_names_no_site(hub, tmp_path):
    answer = hub.call("POST", "/v1/analyses/risk/model", json={"covariates": TARGET})
    (tmp_path / "model.json").write_bytes(answer.content)
    assert TargetModel.load(tmp_path / "model.json") == hub.client.target_model("risk", TARGET)
    assert "ward-" not in answer.text


def test_a_population_says_what_a_missing_feature_gets(hub):
    people = pd.DataFrame({"age": [60.0, 60.0], "sex": ["M", None]})
    men = trial().assign(sex="M")
    usual, own = (
        hub.client.target_model("risk", TARGET, population=p).predict(people) for p in (None, men)
    )
    assert own["estimate"][1] == pytest.approx(own["estimate"][0], abs=0.005)
    assert usual["estimate"][1] < usual["estimate"][0] - 0.1


def test_at_agrees_with_the_model_between_the_grids_points(hub):
    person = {"age": 57.3, "sex": "F"}
    (found,) = hub.client.predict("risk", TARGET, 0.2, {"at": person}).predictions
    expected = hub.client.target_model("risk", TARGET).predict(pd.DataFrame([person]))["estimate"][
        0
    ]
    assert found.lower < found.estimate == pytest.approx(expected, abs=0.01)
    assert hub.client.summary("risk", {"at": person}).n_sites == 7


def test_a_model_is_for_a_described_site_or_one_that_took_part(hub):
    with pytest.raises(InputError, match='lacks the covariate "mean_age"'):
        hub.client.target_model("risk")
    with pytest.raises(InputError, match="`site` alone"):
        hub.client.target_model("risk", TARGET, site="ward-1")
    with pytest.raises(NotFoundError, match="not among the sites"):
        hub.client.report("risk", site="ward-9")


def test_each_site_gets_a_page_and_a_model_that_name_no_other(hub, metahunt, tmp_path):
    connected = f"--url {hub.url} --token {hub.token}"
    metahunt(f"analysis model risk --all-sites {connected}")
    metahunt(f"analysis report risk --site ward-3 --out page.html {connected}")
    assert sorted(path.stem for path in tmp_path.glob("models/*.json")) == ANALYSIS["sites"]
    page = (tmp_path / "page.html").read_text("utf-8")
    for text in (page, (tmp_path / "models/ward-3.json").read_text()):
        assert set(re.findall(r"ward-\d", text)) == {"ward-3"}
    shrunk = hub.client.summary("risk").to_frame().loc["ward-3", "shrunk"]
    assert re.search(r"estimate is <strong>(.*?)<", page)[1] == f"{shrunk:.1%}"
    assert all(
        words in page for words in ("Your site beside the others", "Both together", "By sex")
    )


def test_the_commands_predict_update_and_validate_with_no_server(hub, metahunt, tmp_path):
    metahunt(f"analysis model risk --covariate mean_age=60 --url {hub.url} --token {hub.token}")
    rows = trial(300, 77).assign(
        died=1 * (trial(300, 77)["age"] > 40), case=[f"={n}" for n in range(300)]
    )
    rows.rename(columns={"age": "Alter"}).to_csv("rows.csv", index=False)
    (tmp_path / "site.toml").write_text(
        '[analyses.risk]\ndata = "rows.csv"\ncolumns = { age = "Alter" }'
    )
    printed = metahunt("model predict model.json --config site.toml --id case").out
    before = pd.read_csv(io.StringIO(printed))
    assert (list(before), before["case"][1]) == (
        ["case", "estimate", "lower", "upper", "reason"],
        "'=1",
    )
    assert "stays at the site" in metahunt("model update model.json --config site.toml").out
    metahunt("model predict model-updated.json --config site.toml --out after.csv")
    assert before["estimate"].mean() < 0.6 < 0.78 < pd.read_csv("after.csv")["estimate"].mean()
    checked = metahunt(
        "model validate model-updated.json --config site.toml --plot plot.png --json"
    )
    assert "300 rows were already used" in checked.err
    assert json.loads(checked.out)["used_in_update"] is True
    assert json.loads(checked.out)["notices"][0]["code"] == "rows_reused"
    shown = metahunt("model validate model.json --config site.toml").out
    assert "calibration slope" in shown
    assert re.search(r"^level +[\d.]+% +[\d.]+% \(.*\) +\+[\d.]+ \(.*\)$", shown, re.MULTILINE)
    assert (
        "was kept" in metahunt("model predict model.json --config site.toml --out rows.csv", 1).err
    )


def test_predictions_are_the_same_in_parts_as_at_once(hub, metahunt, tmp_path, monkeypatch):
    hub.client.target_model("risk", TARGET).save("model.json")
    trial(25).assign(age=lambda rows: rows["age"].mask(rows.index % 10 == 3, 500)).to_csv("a.csv")

    def outputs():
        ways = ("", "--json", "--out p.csv")
        done = [metahunt(f"model predict model.json --data a.csv {own}") for own in ways]
        assert all("3 rows have no number" in own.err for own in done)
        frames = pd.read_csv(io.StringIO(done[0].out)), pd.DataFrame(json.loads(done[1].out))
        return [*frames, pd.read_csv("p.csv")]

    whole = outputs()
    monkeypatch.setattr("metahunt.target.model._ANSWERS_A_PART", 7)
    for one, other in zip(whole, outputs(), strict=True):
        pd.testing.assert_frame_equal(one, other)
        assert list(other["row"]) == list(range(1, 26))


def test_the_dashboard_takes_summary_figures_and_offers_the_model(hub):
    fit = f"/fits/{hub.client.status('risk').latest_fit}"
    asked, men = {"w.mean_age": 60, "alpha": 0.2}, {"p.1.1": 100}
    (expected,) = hub.client.predict("risk", TARGET, 0.2, {"subgroup": {"sex": "M"}}).predictions
    with visit(hub, hub.token) as browser:
        page = browser.get(f"{fit}/predict", params=asked | men).text
        assert float(re.search(r'"headline">([\d.]+)%', page)[1]) == pytest.approx(
            100 * expected.estimate, abs=0.5
        )
        link = re.search(r'href="(.*?model.json.*?)"', page)[1].replace("&amp;", "&")
        assert browser.get(link).json()["typical"][-1] == pytest.approx(1, abs=0.01)
        for wrong, words in (
            ({"p.1.0": 70, "p.1.1": 70}, "add up to 140%"),
            ({"p.0.0": 5}, "from 30 to 90"),
        ):
            refusal = browser.get(f"{fit}/predict", params=asked | wrong)
            assert (refusal.status_code, words in refusal.text) == (422, True)
