"""Releases with error curves on a drawn grid, which 0.2.0 was the first to make and to fit."""

import json

import numpy as np
import pytest

from metahunt.protocol.grid import DrawnGrid
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_site import agent
from tests.federation import STATED, TARGET, analysis, connect_hub, patients, start_hub
from tests.processes import coordinator_process, environment, free_port
from tests.promises.test_old_and_new import AGENTS

pytestmark = pytest.mark.parametrize("old", ["0.2.0"], indirect=True)

RISK = analysis(
    estimand="mean",
    treatment=None,
    outcome={"column": "score", "event": {"min": 45}},
    uncertainty=True,
    grid=DrawnGrid(size=60),
)
FUNCTIONALS = [
    None,
    "mean",
    {"at": {"age": 70, "sex": "male"}},
    {"subgroup": {"age": {"min": 60}}, "versus": {"age": {"max": 50}}, "scale": "ratio"},
]
CLIENT = """
import json, sys
from metahunt import Client

with Client() as client:
    status = client.status("recovery")
    summaries = [client.summary("recovery", own) for own in json.loads(sys.argv[1])]
    print(json.dumps([status.submissions, [[s.estimate, s.lower, s.upper] for s in summaries]]))
"""


def take_part(old, hub, folder):
    hub.client.publish(RISK)
    sites = []
    for number in range(6):
        patients(300 + 20 * number, number).to_csv(rows := folder / f"{number}.csv", index=False)
        stated = {"setting": ["urban", "rural"][number % 2], "beds": 100 + 20 * number}
        code = hub.client.invite(f"site-{number}").code
        sites.append([str(folder / f"site-{number}"), code, hub.url, str(rows), stated])
    old.script(AGENTS, json.dumps(sites))
    return hub.client.fit("recovery")


def summaries(client):
    found = (client.summary("recovery", functional) for functional in FUNCTIONALS)
    return [[own.estimate, own.lower, own.upper] for own in found]


def numbers(client):
    """Every kind of answer that a fit gives, as one list."""
    found = summaries(client)
    for functional in FUNCTIONALS:
        (own,) = client.predict("recovery", TARGET, 0.3, functional).predictions
        found.append([own.estimate, own.lower, own.upper])
    people = client.target_model("recovery", TARGET).predict(patients(5))
    found.append(people[["estimate", "lower", "upper"]])
    return np.concatenate([np.array(own, float).ravel() for own in found])


def test_old_agents_answer_and_an_old_client_reads_the_summaries(old, hub, tmp_path):
    assert len(take_part(old, hub, tmp_path).sites) == 6
    settings = environment(url=hub.url, token=hub.token)
    printed = old.script(CLIENT, json.dumps(FUNCTIONALS), env=settings)
    assert json.loads(printed) == [6, summaries(hub.client)]

    # After an upgrade, the site's ledger still knows these people.
    again = agent.check(tmp_path / "site-0", "recovery", tmp_path / "0.csv", STATED)
    assert any("release 1" in own.finding or "1 release" in own.finding for own in again.verdicts)


def test_an_old_fit_is_recomputed_and_keeps_its_numbers(old, tmp_path):
    home = tmp_path / "coordinator"
    with (
        coordinator_process(home, free_port(), program=old.program) as (url, _),
        connect_hub(url, home) as hub,
    ):
        take_part(old, hub, tmp_path)
        hub.client.export("recovery", tmp_path / "bundle.zip")
        expected = numbers(hub.client)
    assert np.isfinite(expected).all()
    with start_hub(home) as hub:
        assert numbers(hub.client) == pytest.approx(expected)
        hub.client.export("recovery", tmp_path / "again.zip")
    for bundle in ("bundle.zip", "again.zip"):
        verdict = verify(tmp_path / bundle)
        assert (verdict.failures, verdict.recomputed) == ([], True)
    assert json.loads(old.run("verify", tmp_path / "again.zip", "--json"))["recomputed"]
