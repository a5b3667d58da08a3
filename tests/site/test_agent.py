import base64
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from metahunt.errors import ConflictError, InputError, PolicyError, SignatureError, UnreachableError
from metahunt.protocol.keys import load_key
from metahunt_site import agent
from metahunt_site.config import Config
from metahunt_site.home import Home
from tests.federation import STATED, analysis, start_hub
from tests.processes import free_port

pytestmark = pytest.mark.usefixtures("quick_effects")


def prepare(home, data, **covariates):
    return agent.prepare(home, "recovery", data, STATED | covariates)


def point_at(home, url):
    Home(home).update(url=url)


def test_a_release_has_exactly_its_six_fields(home, data):
    payload = json.loads(base64.b64decode(json.loads(prepare(home, data).envelope)["payload"]))
    assert list(payload) == [
        "analysis",
        "manifest_digest",
        "site",
        "sequence",
        "values",
        "covariates",
    ]


def test_the_latest_release_is_prepared_as_the_same_bytes_and_a_change_counts_up(hub, home, data):
    first = prepare(home, data)
    agent.send(home, first.envelope)
    assert prepare(home, data).envelope == first.envelope
    assert agent.send(home, prepare(home, data, beds=130).envelope).sequence == 2
    assert agent.send(home, prepare(home, data).envelope).sequence == 3
    assert [row.sequence for row in hub.client.submissions("recovery")] == [3]


def test_agents_that_share_a_home_never_share_a_sequence_number(home, data):
    with ThreadPoolExecutor(4) as pool:
        prepared = list(pool.map(lambda beds: prepare(home, data, beds=beds), range(4)))
    assert sorted(one.release.sequence for one in prepared) == [1, 2, 3, 4]


def test_an_old_file_is_refused_and_costs_no_number(home, data):
    old, new = prepare(home, data), prepare(home, data, beds=130)
    agent.send(home, new.envelope)
    with pytest.raises(ConflictError, match="number 2, which stands"):
        agent.send(home, old.envelope)
    assert prepare(home, data, beds=130).envelope == new.envelope


def test_a_home_from_an_old_backup_catches_up(home, data, tmp_path):
    backup = shutil.copytree(home, tmp_path / "backup")
    for beds in (1, 2):
        agent.send(home, prepare(home, data, beds=beds).envelope)
    with pytest.raises(ConflictError, match="prepare a release again"):
        agent.send(backup, prepare(backup, data).envelope)
    assert agent.send(backup, prepare(backup, data).envelope).sequence == 3


def test_a_stale_manifest_is_replaced_at_the_next_prepare(hub, home, data):
    kept = prepare(home, data).manifest
    older = kept.model_copy(update={"published_at": kept.published_at.replace(year=2020)})
    signed = older.sign(load_key(hub.home / "coordinator.key"))
    Home(home).manifest_file("recovery").write_bytes(signed)
    with pytest.raises(ConflictError, match="stale manifest"):
        agent.send(home, prepare(home, data).envelope)
    assert agent.send(home, prepare(home, data).envelope).site == "north"


def test_a_release_outlasts_an_outage(hub, home, data):
    prepare(home, data)
    point_at(home, f"http://127.0.0.1:{free_port()}")
    envelope = prepare(home, data, beds=130).envelope  # the kept manifest serves
    with pytest.raises(UnreachableError, match=r"Cannot reach the coordinator at http://127"):
        agent.send(home, envelope)
    point_at(home, hub.url)
    assert agent.send(home, envelope).sequence == 2


@pytest.mark.parametrize("status", [200, 502])
def test_a_proxys_page_is_an_outage_and_is_not_kept(home, data, status):
    class Page(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with HTTPServer(("127.0.0.1", 0), Page) as proxy:
        Thread(target=proxy.handle_request).start()
        point_at(home, f"http://127.0.0.1:{proxy.server_port}")
        with pytest.raises(UnreachableError, match="not as a MetaHunt coordinator"):
            prepare(home, data)
    assert not Home(home).manifest_file("recovery").exists()


def test_an_invite_is_not_spent_on_another_coordinator(hub, tmp_path):
    code = hub.client.invite("north").code
    with start_hub(tmp_path / "other") as other, pytest.raises(SignatureError, match="another key"):
        agent.enrol(tmp_path / "north", code, other.url)
    assert agent.enrol(tmp_path / "north", code, hub.url) == "north"


def test_a_manifest_under_another_key_is_refused(home, data, tmp_path):
    with start_hub(tmp_path / "other") as other:
        other.client.publish(analysis())
        foreign = {"url": other.url, "token": other.token}
        Home(home).save(Home(home).membership().model_copy(update=foreign))
        with pytest.raises(SignatureError, match="pinned at enrolment"):
            prepare(home, data)


def test_enrolling_twice_keeps_the_identity(hub, tmp_path):
    code = hub.client.invite("north").code
    assert [agent.enrol(tmp_path / "north", code, hub.url) for _ in range(2)] == ["north"] * 2
    with pytest.raises(ConflictError, match='already enrolled as "north"'):
        agent.enrol(tmp_path / "north", hub.client.invite("south").code, hub.url)
    assert [site.name for site in hub.client.sites()] == ["north"]


def test_plain_http_beyond_loopback_needs_consent(hub, tmp_path, monkeypatch):
    monkeypatch.setattr("metahunt.client.transport._is_loopback", lambda host: False)
    monkeypatch.setenv("no_proxy", "*")
    code = hub.client.invite("north").code
    with pytest.raises(InputError, match="`allow_http`"):
        agent.enrol(tmp_path / "north", code, hub.url)
    assert agent.enrol(tmp_path / "north", code, hub.url, allow_http=True) == "north"


def test_the_homes_secrets_are_private(home):
    paths = [home, home / "site.key", home / "home.json"]
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o700, 0o600, 0o600]


@pytest.mark.parametrize(("content", "message"), [('{"format": 4}', "Upgrade"), ("{", "damaged")])
def test_a_newer_or_damaged_home_is_refused_untouched(home, data, content, message):
    (home / "home.json").write_text(content)
    with pytest.raises(InputError, match=message):
        prepare(home, data)
    assert (home / "home.json").read_text() == content


def test_send_refuses_a_release_that_the_homes_policy_has_since_ruled_out(hub, home, data):
    envelope = agent.prepare(home, "recovery", data, STATED).envelope
    (home / "site.toml").write_text("[policy]\nmin_people = 500\n")
    with pytest.raises(PolicyError, match='tightened "min_people"'):
        agent.send(home, envelope)
    assert hub.client.status("recovery").submissions == 0
    assert agent.send(home, envelope, config=Config()).sequence == 1


def test_send_takes_a_release_that_a_program_prepared_under_a_laxer_policy(home, data):
    prepared = agent.prepare(home, "recovery", data, STATED, config=Config(policy={"min_arm": 5}))
    assert agent.send(home, prepared.envelope).sequence == 1
