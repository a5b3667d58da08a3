"""A release's own agent and client, at a coordinator that also has analyses of later formats."""

import json

import pytest

from metahunt.protocol.envelope import unseal
from tests.federation import analysis, patients, start_hub
from tests.processes import background, environment, run, wait_until
from tests.site.questions import answer_at_sites
from tests.totals.consortium import Consortium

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
    print(json.dumps([
        [status.name for status in client.analyses()],
        client.status("banded").features["band"].levels,
    ]))
"""
SUMMARY = """
import json
from metahunt import Client, MetaHuntError

with Client() as client:
    found = [client.summary("banded", {"subgroup": {"band": "65 or over"}}).estimate]
    try:
        client.target_model("banded")
    except MetaHuntError as refusal:
        print(json.dumps([*found, str(refusal)]))
"""
BANDED = {
    "features": {"band": {"column": "age", "cuts": [65], "range": [18, 90], "label": "Age"}},
    "grid": {"size": 2},
}
OF_FORMAT = {1: {}, 2: {"uncertainty": True}, 3: BANDED}


@pytest.fixture(scope="module")
def banded(tmp_path_factory):
    """A coordinator with a fit of format 3."""
    asked = {"name": "banded", "estimand": "mean", "outcome": {"column": "days"}}
    with start_hub((folder := tmp_path_factory.mktemp("banded")) / "coordinator") as hub:
        answer_at_sites(hub, folder, asked | BANDED | {"uncertainty": True})
        hub.client.publish(analysis(name="newer", uncertainty=True))
        yield hub


def test_a_manifest_is_signed_in_the_lowest_format_that_holds_it(hub):
    types = []
    for number, changes in enumerate([*OF_FORMAT.values(), {"policy": {"min_events": 5}}]):
        name = hub.client.publish(analysis(name=f"a{number}", covariates={}, **changes)).name
        types.append(unseal(hub.call("GET", f"/v1/analyses/{name}/manifest").content).payload_type)
    assert [own[-7:-5] for own in types] == ["v1", "v2", "v3", "v2"]


def test_an_old_agent_is_told_to_upgrade_and_answers_the_other_analyses(old, hub, tmp_path):
    hub.client.publish(analysis(name="newer", covariates={}, **OF_FORMAT[old.too_new]))
    hub.client.publish(analysis(covariates={}, **OF_FORMAT[old.too_new - 1]))
    patients().to_csv(tmp_path / "rows.csv", index=False)
    invite, log = hub.client.invite("north").code, tmp_path / "agent.log"
    (tmp_path / "site.toml").write_text(SITE.format(url=hub.url, invite=invite))
    with background([*old.program, "site", "run", "--config", "site.toml"], log, cwd=tmp_path):
        wait_until(lambda: "recovery: the coordinator accepted" in log.read_text(), "it answers")
    (refusal,) = (line for line in log.read_text().splitlines() if "newer: " in line)
    assert "upgrade" in refusal
    assert [hub.client.status(name).submissions for name in ("newer", "recovery")] == [0, 1]

    membership = json.loads((file := tmp_path / "north/home.json").read_text())
    file.write_text(json.dumps(membership | {"format": old.too_new}))
    assert "Upgrade" in run([*old.program, "site", "status", "--home", file.parent]).stderr


def test_an_old_client_lists_newer_analyses_and_reads_their_status(old, banded):
    printed = old.script(CLIENT, env=environment(url=banded.url, token=banded.token))
    assert json.loads(printed) == [["banded", "newer"], ["under 65", "65 or over"]]


def test_every_old_agent_refuses_bands_with_the_advice_to_upgrade(old, banded, tmp_path):
    home = ["--home", tmp_path / "home"]
    invite = banded.client.invite(f"agent-{old.version}").code
    old.run("site", "enrol", invite, "--url", banded.url, *home)
    assert "upgrade" in run([*old.program, "site", "fetch", "banded", *home]).stderr


@pytest.mark.parametrize("old", ["0.2.0"], indirect=True)
def test_an_old_client_reads_a_summary_of_bands_and_must_upgrade_for_their_model(old, banded):
    printed = old.script(SUMMARY, env=environment(url=banded.url, token=banded.token))
    estimate, refusal = json.loads(printed)
    asked = {"subgroup": {"band": "65 or over"}}
    assert estimate == banded.client.summary("banded", asked).estimate
    assert "format 2, which is newer than this MetaHunt. Upgrade" in refusal


def test_old_programs_list_an_analysis_with_totals_and_are_told_to_upgrade_for_it(
    old, hub, tmp_path
):
    consortium = Consortium(hub, tmp_path)
    consortium.add(30, 30, 30)
    consortium.run()
    settings = {"env": environment(url=hub.url, token=hub.token)}
    assert "trial" in old.run("analysis", "status", "trial", **settings)
    hub.client.export("trial", tmp_path / "bundle.zip")
    home = ["--home", tmp_path / "home"]
    old.run("site", "enrol", hub.client.invite("north").code, "--url", hub.url, *home)
    for words in (
        ["verify", tmp_path / "bundle.zip"],
        ["site", "fetch", "trial", *home],
        ["site", "status", "--home", tmp_path / "site-0"],  # it would overlook the contribution
    ):
        assert "upgrade" in run([*old.program, *words]).stderr.lower()
