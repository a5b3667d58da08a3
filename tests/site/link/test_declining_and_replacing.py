import json
import os
from threading import Event

import pytest

from metahunt.errors import ConflictError, InputError, NotFoundError, PolicyError
from metahunt_site import agent, status
from metahunt_site.config import Config
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home
from metahunt_site.link import air_gap, courier, delivery
from metahunt_site.unattended import run
from tests.federation import STATED, analysis, patients

pytestmark = pytest.mark.usefixtures("quick_effects")


def state(hub, name="recovery"):
    (site,) = hub.client.participants(name)
    return site.reason or site.state


def run_once(home, data, *names):
    recipes = {name: {"data": data, "covariates": STATED} for name in names}
    run(Config(home=home, analyses=recipes), Event(), until_done=True)


def test_only_the_operator_declines_and_only_the_operator_takes_it_back(hub, home, data):
    patients(12).to_csv(small := data.with_name("small.csv"), index=False)
    with pytest.raises(PolicyError):
        run_once(home, small, "recovery")
    with pytest.raises(InputError, match="too-few-people"):
        agent.decline(home, "recovery", "we have 12")
    assert state(hub) == "enrolled"

    agent.prepare(home, "recovery", data, STATED, unattended=True)
    assert agent.decline(home, "recovery", "no-time") == agent.decline(home, "recovery", "no-time")
    assert agent.decline(home, "recovery", "policy").sequence == 3
    run_once(home, data, "recovery")
    assert (state(hub), status.status(home).analyses) == (
        "policy",
        {"recovery": "decline 3 accepted"},
    )

    agent.send(home, agent.prepare(home, "recovery", data, STATED).envelope)
    with pytest.raises(ConflictError, match="site withdraw"):
        agent.decline(home, "recovery", "other")
    assert state(hub) == "submitted"


def test_a_refused_decline_says_that_it_still_stops_the_agent(hub, home, data):
    agent.fetch(home, "recovery")
    hub.client.publish(analysis(name="second"), replaces="recovery")
    with pytest.raises(ConflictError, match=r"replaced.*decline holds all the same"):
        agent.decline(home, "recovery", "no-time")
    hub.client.configure("recovery", closed=False)
    run_once(home, data, "recovery")
    assert state(hub) == "enrolled"
    with pytest.raises(NotFoundError) as refusal:
        agent.decline(home, "absent", "no-time")
    assert "holds" not in str(refusal.value)


def test_a_decline_during_a_long_fit_stops_the_unattended_release(hub, home, data, monkeypatch):
    prepare = agent.prepare

    def interrupted(*arguments, **settings):
        agent.decline(home, "recovery", "no-approval")
        return prepare(*arguments, **settings)

    monkeypatch.setattr(agent, "prepare", interrupted)
    run_once(home, data, "recovery")
    assert state(hub) == "no-approval"


def test_an_unattended_agent_learns_of_a_replacement_and_answers_only_what_is_listed(
    hub, home, data, caplog
):
    hub.client.publish(analysis(name="other"))
    agent.fetch(home, "recovery")
    hub.client.publish(analysis(name="second"), replaces="recovery")
    with pytest.raises(ConflictError, match="site fetch second"):
        run_once(home, data, "recovery", "other")
    assert (state(hub, "other"), state(hub, "second")) == ("submitted", "enrolled")
    assert [entry.analysis for entry in Ledger(Home(home)).entries()] == ["other"]

    hub.client.publish(analysis(name="third"), replaces="other")
    run_once(home, data, "other")
    assert 'replaced by "third"' in caplog.text
    assert list(status.status(home).replaced) == ["other", "recovery"]


def test_a_kept_manifest_is_asked_about_again_once_it_is_stale(hub, home):
    agent.fetch(home, "recovery")
    hub.client.publish(analysis(name="second"), replaces="recovery")
    assert agent.fetch(home, "recovery", fresh_for=3600).name == "recovery"
    os.utime(Home(home).manifest_file("recovery"), (0, 0))
    with pytest.raises(ConflictError, match="second"):
        agent.fetch(home, "recovery", fresh_for=3600)
    hub.client.configure("recovery", closed=False)
    assert agent.fetch(home, "recovery").name == "recovery"


def test_a_new_home_can_withdraw_from_an_analysis_that_was_replaced(hub, tmp_path):
    (lost,) = hub.populate(1)
    hub.client.publish(analysis(name="second"), replaces="recovery")
    agent.enrol(
        home := tmp_path / "new", hub.client.invite(lost.name, replace_key=True).code, hub.url
    )
    agent.withdraw(home, "recovery")
    assert state(hub) == "withdrawn"


def test_a_decline_and_a_replacement_cross_the_air_gap(hub, data, tmp_path):
    home, file, heard = tmp_path / "closed", tmp_path / "carried.json", []

    def trip(content):
        file.write_bytes(
            content if isinstance(content, bytes) else content.model_dump_json().encode()
        )
        file.write_text(courier.carry(file, hub.url).model_dump_json())
        for sentence in air_gap.receive(home, file):
            heard.append(sentence)

    hub.client.publish(analysis())
    trip(air_gap.request_enrolment(home, hub.client.invite("closed").code, ["recovery"]))
    trip(delivery.prepare_decline(home, "recovery", "no-data"))
    assert (heard[-1], state(hub)) == (
        'The coordinator accepted decline 1 for "recovery".',
        "no-data",
    )

    hub.client.publish(analysis(name="second"), replaces="recovery")
    with pytest.raises(ConflictError, match=r'site fetch second.*\nNo analysis .* "absent"'):
        trip(air_gap.request_manifests(home, ["recovery", "absent", "second"]))
    assert heard[-1] == 'Received the manifest of "second".'
    with pytest.raises(ConflictError, match=r"and answer it\.$"):
        agent.prepare(home, "recovery", data, STATED)
    assert json.loads((home / "home.json").read_text())["taken"] == {}
