from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from metahunt.errors import InputError, PolicyError
from metahunt_site.config import read_config
from metahunt_site.unattended import run
from tests.federation import analysis, patients, start_hub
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
