import json
import os
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from metahunt.errors import (
    ConflictError,
    InputError,
    MetaHuntError,
    PolicyError,
    SignatureError,
    UnreachableError,
)
from metahunt.people import guards
from metahunt.support.notices import Doubt, Notice
from metahunt_site import agent, status
from metahunt_site.config import read_config
from metahunt_site.disclosure.ledger import Ledger
from metahunt_site.home import Home
from metahunt_site.link.manifests import get_manifest
from metahunt_site.link.uplink import Uplink
from metahunt_site.unattended import pause_after, run
from tests.federation import STATED, analysis, patients, start_hub
from tests.processes import WARM_METAHUNT, background, free_port, wait_until

pytestmark = pytest.mark.usefixtures("quick_effects")
OLDER_VERDICTS = {"status", "rule", "finding", "remedy"}  # older agents refuse any other field
CONFIG = """
home = "north"
poll_seconds = 0.1
[analyses.recovery]
data = "rows.csv"
covariates = { setting = "rural", beds = 120 }
"""


@pytest.fixture
def config(data):
    data.with_name("site.toml").write_text(CONFIG)
    return lambda **overrides: read_config(data.with_name("site.toml"), **overrides)


def test_it_waits_for_the_coordinator_and_the_analysis_and_answers_only_that(
    config, tmp_path, caplog
):
    port, stop = free_port(), Event()
    with start_hub(tmp_path / "hub", port) as hub:
        settings = config(url=hub.url, invite=hub.client.invite("north").code)
        hub.client.publish(analysis(name="unasked"))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, settings, stop, until_done=True)
        try:
            wait_until(lambda: "Cannot reach" in caplog.text, "it has noticed the outage")
            with start_hub(tmp_path / "hub", port) as hub:
                wait_until(lambda: "No analysis" in caplog.text, "it waits for the analysis")
                hub.client.publish(analysis())
                running.result(timeout=60)
                counts = {status.name: status.submissions for status in hub.client.analyses()}
        finally:
            stop.set()
    assert counts == {"recovery": 1, "unasked": 0}
    assert caplog.text.count("No analysis") == 1


def test_a_changed_file_is_not_released_again_unasked(hub, home, data, config):
    run(config(), Event(), until_done=True)
    patients(201).to_csv(data, index=False)
    run(config(), Event(), until_done=True)
    assert [row.sequence for row in hub.client.submissions("recovery")] == [1]


def test_a_run_that_must_finish_ends_at_a_refusal(home, data, config):
    patients(12).to_csv(data, index=False)
    with pytest.raises(PolicyError):
        run(config(), Event(), until_done=True)


def test_a_first_start_without_an_invite_says_what_to_give(config):
    with pytest.raises(InputError, match="METAHUNT_INVITE"):
        run(config(), Event())


def test_a_new_home_does_not_replace_the_sites_release(hub, home, data, config, tmp_path):
    run(config(), Event(), until_done=True)
    patients(199).to_csv(data, index=False)
    invite = hub.client.invite("north", replace_key=True).code
    settings = config(home=tmp_path / "new", url=hub.url, invite=invite)
    with pytest.raises(ConflictError):
        run(settings, Event(), until_done=True)
    run(settings, Event(), until_done=True)
    assert [row.sequence for row in hub.client.submissions("recovery")] == [1]


def test_after_a_lost_receipt_the_same_release_is_sent_again(hub, home, data, config, monkeypatch):
    def lose_the_answer(uplink, name, kind, release):
        hub.upload(release)
        raise UnreachableError("The connection broke.")

    with monkeypatch.context() as patch:
        patch.setattr(Uplink, "upload", lose_the_answer)
        with pytest.raises(UnreachableError):
            agent.send(home, agent.prepare(home, "recovery", data, STATED).envelope)
    patients(199).to_csv(data, index=False)
    run(config(), Event(), until_done=True)
    assert [row.sequence for row in hub.client.submissions("recovery")] == [1]
    assert Home(home).last_received("recovery") == 1


def test_another_coordinators_url_is_neither_used_nor_kept(hub, home, config, tmp_path):
    with start_hub(tmp_path / "other") as other, pytest.raises(SignatureError, match="another key"):
        run(config(url=other.url), Event(), until_done=True)
    assert Home(home).membership().url == hub.url


def test_a_run_that_must_finish_fails_when_it_is_stopped_early(home, config):
    (stop := Event()).set()
    with pytest.raises(MetaHuntError, match='Stopped before answering "recovery"'):
        run(config(), stop, until_done=True)


def test_a_path_with_a_tilde_is_only_a_path(tmp_path):
    (tmp_path / "site.toml").write_text(CONFIG.replace("rows.csv", "~$rows.csv"))
    assert read_config(tmp_path / "site.toml").analyses["recovery"].data == tmp_path / "~$rows.csv"


def test_a_held_release_waits_for_approval_as_it_was_prepared(hub, home, data, config):
    data.with_name("site.toml").write_text(CONFIG + "hold = true")
    run(config(), Event(), until_done=True)
    held = agent.unsent(home, "recovery")
    patients(300).to_csv(data, index=False)
    run(config(), Event(), until_done=True)
    assert hub.client.status("recovery").submissions == 0
    assert status.status(home).analyses == {"recovery": "release 1 prepared, and waiting"}
    assert agent.unsent(home, "recovery") == held
    assert agent.send(home, held.envelope).sequence == 1


def test_a_release_prepared_before_a_kill_is_sent_though_the_file_has_changed(
    hub, home, data, config
):
    prepared = agent.prepare(home, "recovery", config=config(), unattended=True)
    patients()[1:].to_csv(data, index=False)
    run(config(), Event(), until_done=True)
    assert status.status(home).analyses == {"recovery": "release 1 accepted"}
    assert Home(home).release_file("recovery", 1).read_bytes() == prepared.envelope


def test_a_release_that_the_operator_prepared_and_kept_back_is_not_sent(hub, home, data, config):
    agent.prepare(home, "recovery", data, STATED, learner="forest")
    run(config(), Event(), until_done=True)
    assert [row.sequence for row in hub.client.submissions("recovery")] == [2]


def test_a_withdrawn_analysis_is_not_answered_again(hub, home, config):
    agent.withdraw(home, "recovery")
    run(config(), Event(), until_done=True)
    assert hub.client.status("recovery").submissions == 0


def test_pauses_grow_through_an_outage_and_heed_the_coordinator(home, config, monkeypatch):
    refusals, pauses = [UnreachableError("Down.")] * 6, []
    refusals.append(UnreachableError("Slow down.", retry_after=5000))
    post = Uplink.upload

    def flaky(*request):
        if refusals:
            raise refusals.pop(0)
        return post(*request)

    monkeypatch.setattr("metahunt_site.unattended.wait_for", lambda _, own: pauses.append(own))
    monkeypatch.setattr(Uplink, "upload", flaky)
    monkeypatch.setattr("random.uniform", max)
    run(config(poll_seconds=100), Event(), until_done=True)
    assert pauses[2:] == pytest.approx([200, 400, 800, 900, 900, 900, 5000], abs=30)
    assert Home(home).last_received("recovery") == 1


def test_pauses_are_scattered_and_never_shorter_than_the_poll():
    pauses = [pause_after(1, 60) for _ in range(50)]
    assert 60 <= min(pauses) < max(pauses) <= 120 < pause_after(1, 3600) == 3600


def test_processes_share_a_home_outlast_a_kill_and_stop_cleanly(data, config, tmp_path):
    port, home, log = free_port(), tmp_path / "north", tmp_path / "agents.log"
    command = [*WARM_METAHUNT, "site", "run", "--config", tmp_path / "site.toml"]
    with start_hub(tmp_path / "hub", port) as hub:
        first_start = {"METAHUNT_URL": hub.url, "METAHUNT_INVITE": hub.client.invite("north").code}
        hub.client.publish(analysis())
        agent.enrol(home, first_start["METAHUNT_INVITE"], hub.url)
        get_manifest(Home(home), "recovery")
    with background(command, log, env=os.environ | first_start):  # ends in SIGKILL
        wait_until(lambda: "Cannot reach" in log.read_text(), "it has a release and no coordinator")
    data.unlink()
    with (
        start_hub(tmp_path / "hub", port) as hub,
        background(command, log) as one,
        background(command, log) as other,
    ):
        wait_until(lambda: log.read_text().count("nothing left") == 2, "both are done")
        for process in (one, other):
            process.terminate()
        assert [one.wait(60), other.wait(60)] == [0, 0]
        assert [row.sequence for row in hub.client.submissions("recovery")] == [1]
    assert len(Ledger(Home(home)).entries()) == 1
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize(("uncertainty", "sent"), [(False, 1), (True, 0)])
def test_a_suspect_file_is_logged_and_in_format_2_held(
    hub, home, data, config, caplog, uncertainty, sent
):
    hub.client.publish(analysis(name="later", uncertainty=uncertainty))
    data.with_name("site.toml").write_text(CONFIG.replace("recovery", "later"))
    patients().assign(age=patients().age[:20]).to_csv(data, index=False)
    run(config(), Event(), until_done=True)
    assert "Check this" in caplog.text
    assert hub.client.status("later").submissions == sent


@pytest.mark.parametrize(("kind", "sent"), [(Doubt, 0), (Notice, 1)])
def test_whether_a_release_is_held_goes_by_no_words(
    hub, home, data, config, monkeypatch, kind, sent
):
    words = "Sehen Sie nach." if kind is Doubt else "Check this: it is only a note."
    monkeypatch.setattr(guards, "Doubt", lambda code, _: kind.verbatim(code, words))
    hub.client.publish(analysis(name="later", uncertainty=True))
    data.with_name("site.toml").write_text(CONFIG.replace("recovery", "later"))
    patients().assign(age=patients().age[:20]).to_csv(data, index=False)
    for _ in range(2):  # the second run has only the ledger to go by
        run(config(), Event(), until_done=True)
    assert hub.client.status("later").submissions == sent
    first = Ledger(Home(home)).entries()[0].noted[0]
    assert (type(first), first.code, first.text) == (kind, "column_mostly_empty", words)


def test_a_release_that_an_older_agent_doubted_stays_held(hub, home, data, config):
    hub.client.publish(analysis(name="later", uncertainty=True))
    data.with_name("site.toml").write_text(CONFIG.replace("recovery", "later"))
    patients().assign(age=patients().age[:20]).to_csv(data, index=False)
    prepared = agent.prepare(home, "later", config=config(), unattended=True)
    entry = json.loads((file := home / "ledger/entry-1.json").read_text())
    assert entry.pop("notices")
    assert entry["notes"][0].startswith("Check this: ")  # by which older agents hold it too
    assert {key for own in entry["verdicts"] for key in own} == OLDER_VERDICTS
    file.write_text(json.dumps(entry))
    run(config(), Event(), until_done=True)
    assert hub.client.status("later").submissions == 0
    held = agent.unsent(home, "later").notices
    assert (held, [own.code for own in held]) == (prepared.notes, ["older_doubt", "older_note"])
