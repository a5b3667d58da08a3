"""An analysis with `uncertainty`, from real agents to every kind of answer, on each database."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from metahunt.errors import InputError
from metahunt.method.storage import dump_model
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.fits import attempts
from metahunt_site import agent
from tests.federation import start_hub

ANALYSIS = {
    "name": "risk",
    "estimand": "mean",
    "uncertainty": True,
    "outcome": {"column": "y"},
    "features": {"age": {"range": [0, 100]}, "state": {"levels": ["alert", "drowsy", "coma"]}},
    "covariates": {"mean_age": {"mean_of": "age"}},
    "grid": {"size": 150},
}
COMA, DROWSY = ({"subgroup": {"state": level}} for level in ("coma", "drowsy"))
TARGET = {"mean_age": 70}


def people(number):
    """Six are in a coma at each site, and only the first six sites have enough who are drowsy."""
    random = np.random.default_rng(number)
    state = np.repeat(["coma", "drowsy", "alert"], [6, 40 if number < 6 else 0, 160])
    age = random.normal(66 + number, 8, len(state)).clip(0, 100).round()
    y = age / 10 + 2 * (state == "drowsy") + random.normal(0, 0.5, len(state))
    return pd.DataFrame({"age": age, "state": state, "y": y.round(3)})


EVERYONE = pd.concat(map(people, range(8)))


@pytest.fixture(scope="module")
def hub(tmp_path_factory, new_database):
    folder = tmp_path_factory.mktemp("uncertainty")
    with start_hub(folder / "coordinator", database_url=new_database()) as hub:
        hub.client.publish(ANALYSIS)
        for number in range(8):
            people(number).to_csv(file := folder / f"{number}.csv", index=False)
            agent.enrol(home := folder / str(number), hub.client.invite(f"h{number}").code, hub.url)
            agent.send(home, agent.prepare(home, "risk", file).envelope)
        hub.client.fit("risk")
        yield hub


def test_a_summary_is_of_the_consortiums_people_with_no_weights_given(hub):
    found = hub.client.summary("risk")
    assert found.estimate == pytest.approx(EVERYONE.query("state != 'coma'")["y"].mean(), abs=0.04)
    assert found.lower < found.estimate < found.upper
    assert found.to_frame().index.tolist() == [f"h{number}" for number in range(8)]
    (warning,) = found.warnings
    assert re.search(r'"state" is "coma", so the mean leaves out \d\.\d% of the pop', warning)
    population = hub.client.fit_status(found.fit).population
    assert population.people == pytest.approx(len(EVERYONE), abs=40)
    assert dict(population.numbers["age"]) == pytest.approx(
        {"mean": EVERYONE["age"].mean(), "sd": EVERYONE["age"].std()}, abs=0.1
    )
    assert hub.client.summary("risk", DROWSY).n_sites == 6
    assert hub.call("POST", "/v1/analyses/risk/summary").json() == found.model_dump()


def test_a_targets_own_mean_moves_its_population(hub):
    targets = [{"mean_age": age} for age in (67, 72, 67)]
    young, old, again = hub.client.predict("risk", targets, functional="mean").predictions
    assert (old.estimate - young.estimate, again) == (pytest.approx(0.5, abs=0.06), young)
    even = hub.client.predict("risk", targets, 0.05, "mean", np.ones(150)).predictions
    assert abs(even[1].estimate - even[0].estimate) < 0.2


def test_a_level_that_no_site_has_gets_no_number(hub):
    is_coma = (hub.client.grid("risk")["state"] == "coma").tolist()
    answer = hub.client.predict("risk", TARGET, cover="truth")
    assert [value is None for value in answer.predictions[0].estimate] == is_coma
    curve = hub.client.summary("risk", None)
    assert [value is None for value in curve.estimate] == is_coma
    assert curve.to_frame().loc["h0"].index.tolist() == np.flatnonzero(~np.array(is_coma)).tolist()
    for part in ("estimate", "lower", "upper"):
        assert (~np.isfinite(answer.to_frame()[part])).tolist() == is_coma
        assert answer.to_frame()[part].isna().tolist() == is_coma
    for ask in (
        lambda: hub.client.summary("risk", COMA),
        lambda: hub.client.predict("risk", TARGET, functional=COMA),
    ):
        with pytest.raises(InputError, match=r'"state" is "coma".*Merge that level') as refusal:
            ask()
        assert refusal.value.code == "no_support"


def test_the_report_opens_with_the_summary_and_shows_both_intervals_and_the_people(hub):
    page, found = hub.client.report("risk", TARGET), hub.client.summary("risk")
    order = ["<strong>8</strong> sites", 'class="headline"', "Who took part", "Its true value:"]
    order += ["Which sites sway", "<h2>Predictions", 'id="method"', "Appendix"]
    assert (places := list(map(page.index, order))) == sorted(places)
    headline = re.search(r'class="headline">([\d.]+) ', page)[1]
    assert float(headline) == pytest.approx(found.estimate, abs=1e-3)
    assert "since that needs 19 sites" in page
    assert "unbounded" not in page
    sites = dict(re.findall(r'State: (\w+)</th>.*?%</td><td class="number">(\w+)', page))
    assert sites == {"alert": "8", "drowsy": "6", "coma": "none"}
    assert not re.search(r"\bnan\b", page)


def test_an_evaluation_leaves_out_only_sites_with_values(hub):
    fit = hub.client.fit("risk", evaluate={"functional": DROWSY, "alpha": 0.3})
    assert [row.site for row in fit.evaluation.left_out] == [f"h{number}" for number in range(6)]
    assert "Too many gaps leave out 2 sites" in hub.client.report("risk", TARGET, functional=DROWSY)
    with pytest.raises(InputError, match="nobody knows"):
        hub.client.start_fit("risk", evaluate={"cover": "truth"})


@pytest.mark.parametrize("rigged", [None, "errors", "bases"])
def test_verify_recomputes_the_fit_and_finds_a_rigged_one(hub, tmp_path, monkeypatch, rigged):
    def dump(model):
        if rigged == "errors":
            model = replace(model, sites=replace(model.sites, errors=model.sites.errors / 2))
        if rigged == "bases":
            moved = replace(model.predictor, bases=model.predictor.bases + 1)
            model = replace(model, predictor=moved)
        return dump_model(model)

    monkeypatch.setattr(attempts, "dump_model", dump)
    hub.client.export("risk", tmp_path / "bundle.zip", hub.client.fit("risk").id)
    verdict = verify(tmp_path / "bundle.zip")
    assert (verdict.passed, verdict.recomputed) == (not rigged, rigged != "errors")
    monkeypatch.undo()
    hub.client.fit("risk")
