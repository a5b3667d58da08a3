"""Releases with error curves on a drawn grid, which 0.2.0 was the first to make and to fit."""

import json

import numpy as np
import pytest

from metahunt.protocol.analysis.grid import DrawnGrid
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_site import agent
from tests.answers import test_stand_ins as six
from tests.federation import STATED, TARGET, analysis, connect_hub, patients, start_hub
from tests.processes import coordinator_process, environment, free_port, run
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

    hub.client.export("recovery", bundle := tmp_path / "bundle.zip")
    assert "Upgrade MetaHunt" in run([*old.program, "verify", bundle]).stderr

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


def test_an_old_fit_with_many_features_says_so_and_a_new_one_mends_it(old, tmp_path):
    home, sites, men = tmp_path / "coordinator", [], {"subgroup": {"sex": "M"}}
    with (
        coordinator_process(home, free_port(), program=old.program) as (url, _),
        connect_hub(url, home) as hub,
    ):
        hub.client.publish(six.ANALYSIS | {"name": "recovery", "covariates": {}})
        for name, rows in six.ROWS[:3000].groupby("site"):
            rows.to_csv(file := tmp_path / f"{name}.csv", index=False)
            sites.append([str(tmp_path / name), hub.client.invite(name).code, url, str(file), {}])
        old.script(AGENTS, json.dumps(sites))
        hub.client.fit("recovery")
        wrong = hub.client.summary("recovery", men)
        # Today's client sends an older coordinator the weights that it knows.
        assert list(hub.client.people("recovery", six.ROWS, of_a_new_fit=True)) == [
            "target_weights"
        ]
    with start_hub(home) as hub:
        kept = hub.client.summary("recovery", men)
        assert kept.estimate == pytest.approx(wrong.estimate)
        (prediction,) = hub.client.predict("recovery", {}, 0.3, "mean").predictions
        for said in (kept.warnings, prediction.warnings, [hub.client.report("recovery")]):
            assert any("Fit again; the sites need not send anything new" in own for own in said)
        assert "doubts about this model's fit" in hub.client.target_model("recovery").notes[0]
        hub.client.fit("recovery")
        mended = hub.client.summary("recovery", men)
    seen = six.ROWS[:3000].query("sex == 'M'")["y"].mean()
    assert (mended.estimate, mended.warnings) == (pytest.approx(seen, abs=0.003), [])
    assert abs(wrong.estimate - seen) > 0.01
