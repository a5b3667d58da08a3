"""A release's own code, from git history, beside today's."""

import json
import shutil

import pandas as pd
import pytest

from metahunt.errors import PolicyError
from metahunt.protocol.envelope import unseal
from metahunt_coordinator.audit.verification.bundle import verify
from metahunt_coordinator.audit.verification.evidence import read_evidence
from metahunt_coordinator.backups import restore
from metahunt_coordinator.settings import Settings
from metahunt_site import agent
from tests.federation import STATED, TARGET, analysis, connect_hub, patients, start_hub
from tests.processes import coordinator_process, environment, finish, free_port

AGENTS = """
import json, sys
from pathlib import Path
from metahunt_site import agent

for home, code, url, rows, stated in json.loads(sys.argv[1]):
    agent.enrol(Path(home), code, url)
    agent.send(Path(home), agent.prepare(Path(home), "recovery", Path(rows), stated).envelope)
"""
PREPARE = """
import json, sys
from pathlib import Path
from metahunt_site import agent

home, cases = Path(sys.argv[1]), json.loads(sys.argv[2])
print(json.dumps([agent.check(home, **case).release.values for case in cases]))
"""
CLIENT = """
import json, sys
from metahunt import Client

question, target = json.loads(sys.argv[1])
with Client() as client:
    client.publish(question | {"name": "second"})
    client.issue_token("stats", analyses=["recovery"])
    fit = client.fit("recovery", evaluate={"max_sites": 2})
    client.export("recovery", "bundle.zip")
    print(json.dumps({
        "analyses": [status.name for status in client.analyses()],
        "sites": [len(client.sites()), len(client.submissions("recovery")), len(fit.sites)],
        "points": len(client.grid("second")),
        "record": client.record(fit.id).fit == client.fits("recovery")[0].id,
        "log": client.audit_log()[0].action,
        "report": "<svg" in client.report("recovery", target),
        "curve": client.predict("recovery", target, 0.2).model_dump(),
    }))
"""


def site(hub, folder, number):
    patients(120 + 10 * number, number).to_csv(rows := folder / f"{number}.csv", index=False)
    stated = {"setting": ["urban", "rural"][number % 2], "beds": 100 + 20 * number}
    code = hub.client.invite(f"site-{number}").code
    return [str(folder / f"site-{number}"), code, hub.url, str(rows), stated]


def take_part(folder, home, code, url, rows, stated):
    agent.enrol(folder / home, code, url)
    prepared = agent.prepare(folder / home, "recovery", folder / rows, stated)
    agent.send(folder / home, prepared.envelope)
    return prepared


def test_old_and_new_agents_answer_one_analysis_side_by_side(old, hub, tmp_path):
    hub.client.publish(analysis())
    old.script(AGENTS, json.dumps([site(hub, tmp_path, number) for number in range(3)]))
    for number in range(3, 6):
        prepared = take_part(tmp_path, *site(hub, tmp_path, number))
        assert unseal(prepared.envelope).payload_type.endswith("release.v1+json")
    assert hub.client.fit("recovery").sites == [f"site-{number}" for number in range(6)]


def test_each_learner_gives_an_old_analysis_the_values_that_it_gave(old, hub, tmp_path):
    rows = patients(150)
    rows.loc[:4, "age"], rows.loc[5:8, "sex"] = None, None
    rows.to_csv(tmp_path / "all.csv", index=False)
    rows[(rows["sex"] != "male") | (rows.index < 20)].to_csv(tmp_path / "few.csv", index=False)
    hub.client.publish(analysis(name="cate"))
    hub.client.publish(analysis(name="mean", estimand="mean", treatment=None))
    agent.enrol(home := tmp_path / "north", hub.client.invite("north").code, hub.url)
    (copy := tmp_path / "old").mkdir()
    membership = json.loads((home / "home.json").read_text()) | {"format": 1}
    (copy / "home.json").write_text(json.dumps(membership))
    shutil.copy(home / "site.key", copy)
    learners = {"mean": ["auto", "linear", "forest"], "cate": ["auto", "boosting"]}
    cases = [
        {"analysis": name, "data": str(tmp_path / file), "covariates": STATED, "learner": learner}
        for name in learners
        for learner in learners[name]
        for file in ("all.csv", "few.csv")
    ]
    theirs = json.loads(old.script(PREPARE, copy, json.dumps(cases)))
    assert [agent.check(home, **case).release.values for case in cases] == theirs


def test_an_old_client_drives_a_new_coordinator(old, hub, tmp_path):
    hub.populate(7)
    settings = {"env": environment(url=hub.url, token=hub.token), "cwd": tmp_path}
    found = json.loads(old.script(CLIENT, json.dumps([analysis(), TARGET]), **settings))
    today = hub.client.predict("recovery", TARGET, 0.2)
    assert found.pop("curve") == today.model_dump(
        exclude={"predictions": {0: {"notices", "uses_totals"}}}
    )
    assert found == {
        "analyses": ["recovery", "second"],
        "sites": [7, 7, 7],
        "points": 8,
        "record": True,
        "log": "founded",
        "report": True,
    }
    assert json.loads(old.run("verify", "bundle.zip", "--json", **settings))["recomputed"]
    assert "estimate" in finish([*old.python, old.root / "examples/api/predict.py"], **settings)


@pytest.fixture(scope="module")
def written(old, tmp_path_factory):
    """An old coordinator's files, after five old agents, a new one and a new client used it."""
    folder = tmp_path_factory.mktemp("written")
    home = folder / "coordinator"
    with (
        coordinator_process(home, free_port(), program=old.program) as (url, _),
        connect_hub(url, home) as hub,
    ):
        hub.client.publish(analysis())
        old.script(AGENTS, json.dumps([site(hub, folder, number) for number in range(5)]))
        take_part(folder, *site(hub, folder, 5))
        hub.client.fit("recovery")
        hub.client.export("recovery", folder / "bundle.zip")
        (prediction,) = hub.client.predict("recovery", TARGET, 0.2, "mean").predictions
        old.run("coordinator", "backup", "--home", home, "--out", folder / "backup.zip")
    return folder, pytest.approx([prediction.estimate, prediction.lower, prediction.upper])


def predicted(hub):
    (prediction,) = hub.client.predict("recovery", TARGET, 0.2, "mean").predictions
    return [prediction.estimate, prediction.lower, prediction.upper]


def test_what_the_old_code_wrote_works_in_the_new(written, tmp_path):
    folder, expected = shutil.copytree(written[0], tmp_path / "copy"), written[1]
    verdict = verify(folder / "bundle.zip", read_evidence(None, [], [folder / "site-0"]))
    assert (verdict.failures, verdict.recomputed, len(verdict.sites)) == ([], True, 6)

    restore(folder / "restored", Settings(), folder / "backup.zip")
    with start_hub(folder / "restored") as hub:
        assert predicted(hub) == expected

    with start_hub(folder / "coordinator") as hub:
        assert predicted(hub) == expected
        hub.client.fit("recovery")
        assert predicted(hub) == expected

        home, rows = folder / "site-0", pd.read_csv(folder / "0.csv")
        agent.move(home, hub.url)
        rows[1:].to_csv(file := folder / "changed.csv", index=False)
        with pytest.raises(PolicyError, match="differ by 1 person"):
            agent.prepare(home, "recovery", file, STATED)
        rows[20:].to_csv(file, index=False)
        assert (
            agent.send(home, agent.prepare(home, "recovery", file, STATED).envelope).sequence == 2
        )


def test_an_old_coordinators_postgresql_opens_with_its_queued_fit(old, postgres_url, tmp_path):
    home, settings = tmp_path / "coordinator", {"database_url": postgres_url}
    with (
        coordinator_process(home, free_port(), program=old.program, **settings) as (url, _),
        connect_hub(url, home) as hub,
    ):
        hub.client.publish(analysis())
        old.script(AGENTS, json.dumps([site(hub, tmp_path, number) for number in range(5)]))
        queued = hub.client.start_fit("recovery")  # the old release has no worker running
    with start_hub(home, **settings) as hub:
        assert len(hub.client.wait(queued.id).sites) == 5
        take_part(tmp_path, *site(hub, tmp_path, 5))
        hub.client.fit("recovery")
        hub.client.export("recovery", bundle := tmp_path / "bundle.zip")
    verdict = verify(bundle, read_evidence(None, [], [tmp_path / "site-0"]))
    assert (verdict.failures, len(verdict.sites)) == ([], 6)
