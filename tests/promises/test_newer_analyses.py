"""A release's own agent and client, at a coordinator that also has analyses of format 2."""

import json

import pytest

from metahunt.protocol.envelope import unseal
from tests.federation import analysis, patients
from tests.processes import background, environment, run, wait_until

SITE = """
home = "north"
url = "{url}"
invite = "{invite}"
[analyses.newer]
data = "rows.csv"
[analyses.recovery]
data = "rows.csv"
"""
CLIENT = """
import json
from metahunt import Client

with Client() as client:
    print(json.dumps([[s.name for s in client.analyses()], list(client.status("newer").features)]))
"""


@pytest.fixture
def mixed(hub):
    hub.client.publish(analysis(name="newer", covariates={}, uncertainty=True))
    hub.client.publish(analysis(covariates={}, uncertainty=False))
    return hub


def test_a_manifest_is_format_2_only_if_it_uses_something_new(mixed):
    mixed.client.publish(analysis(name="events", policy={"min_events": 5}))
    names = ["recovery", "newer", "events"]
    signed = [mixed.call("GET", f"/v1/analyses/{name}/manifest").content for name in names]
    assert [unseal(envelope).payload_type[-7:-5] for envelope in signed] == ["v1", "v2", "v2"]


@pytest.mark.parametrize("old", ["0.1.0"], indirect=True)
def test_an_old_agent_is_told_to_upgrade_and_answers_the_other_analyses(old, mixed, tmp_path):
    patients().to_csv(tmp_path / "rows.csv", index=False)
    invite, log = mixed.client.invite("north").code, tmp_path / "agent.log"
    (tmp_path / "site.toml").write_text(SITE.format(url=mixed.url, invite=invite))
    with background([*old.program, "site", "run", "--config", "site.toml"], log, cwd=tmp_path):
        wait_until(lambda: "recovery: the coordinator accepted" in log.read_text(), "it answers")
    (refusal,) = (line for line in log.read_text().splitlines() if "newer: " in line)
    assert "upgrade" in refusal
    assert [mixed.client.status(name).submissions for name in ("newer", "recovery")] == [0, 1]

    membership = json.loads((file := tmp_path / "north/home.json").read_text())
    file.write_text(json.dumps(membership | {"format": old.too_new}))
    assert "Upgrade" in run([*old.program, "site", "status", "--home", file.parent]).stderr


def test_an_old_client_lists_a_newer_analysis_and_reads_its_status(old, mixed):
    printed = old.script(CLIENT, env=environment(url=mixed.url, token=mixed.token))
    assert json.loads(printed) == [["newer", "recovery"], ["age", "sex"]]
