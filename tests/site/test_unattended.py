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
from metahunt_site import agent
from metahunt_site.config import read_config
from metahunt_site.home import Home
from metahunt_site.unattended import run
from metahunt_site.uplink import Uplink
from tests.federation import STATED, analysis, patients, start_hub
from tests.processes import free_port, wait_until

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
    def lose_the_answer(uplink, name, release):
        hub.upload(release)
        raise UnreachableError("The connection broke.")

    with monkeypatch.context() as patch:
        patch.setattr(Uplink, "send_release", lose_the_answer)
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
