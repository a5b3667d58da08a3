"""Tokens, keys and withdrawals, also where an answer is lost or the agent dies halfway."""

import shutil
from contextlib import contextmanager

import pytest

from metahunt.errors import MetaHuntError, SignatureError, UnreachableError
from metahunt.protocol.keys import fingerprint
from metahunt_site import agent, status
from metahunt_site.home import Home
from metahunt_site.link import membership
from metahunt_site.link.uplink import Uplink
from tests.federation import STATED, analysis, start_hub

pytestmark = pytest.mark.usefixtures("quick_effects")


def prepare(home, data, name="recovery"):
    return agent.prepare(home, name, data, STATED)


def standing(hub):
    return [row.sequence for row in hub.client.submissions("recovery")]


@contextmanager
def losing_the_answer(method):
    real = getattr(Uplink, method)

    def lost(*arguments):
        real(*arguments)
        raise UnreachableError("The connection broke.")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(UnreachableError):  # noqa: PT012
        patch.setattr(Uplink, method, lost)
        yield


def test_a_token_that_has_ended_is_renewed_unasked_even_if_the_answer_is_lost(hub, home, data):
    store = Home(home)
    old = store.membership().token
    with losing_the_answer("renew_token"):  # this ends the old token, as its expiry would
        membership.renew_token(store, membership.connect(store), old)
    assert store.membership().token == old
    assert prepare(home, data).release.sequence == 1
    assert store.membership().token != old


def test_a_revoked_site_is_told_so(hub, home, data):
    hub.client.revoke_site("north")
    with pytest.raises(MetaHuntError) as refusal:
        prepare(home, data)
    assert refusal.value.code == "site_revoked"


def test_after_a_rotation_the_site_carries_on_with_what_it_had_prepared(hub, home, data):
    prepared, old = prepare(home, data), status.status(home).key
    new = agent.rotate_key(home)
    assert [site.key_fingerprint for site in hub.client.sites()] == [new] != [old]
    assert (status.status(home).key, status.status(home).retired_keys) == (new, [old])
    assert agent.send(home, prepared.envelope).sequence == 1
    assert prepare(home, data).release == prepared.release
    hub.client.publish(analysis(name="later"))
    assert prepare(home, data, "later").release.sequence == 1


@pytest.mark.parametrize("next_step", ["rotate", "send"])
@pytest.mark.parametrize("mishap", ["lost answer", "kill"])
def test_an_interrupted_rotation_is_finished_by_the_next_command(
    hub, home, data, monkeypatch, mishap, next_step
):
    def killed(source, target):
        raise KeyboardInterrupt

    envelope = prepare(home, data).envelope
    if mishap == "kill":
        with monkeypatch.context() as patch:
            patch.setattr(membership, "replace_durably", killed)
            with pytest.raises(KeyboardInterrupt):
                agent.rotate_key(home)
    else:
        with losing_the_answer("rotate_key"):
            agent.rotate_key(home)
    (known,) = hub.client.sites()
    if next_step == "rotate":
        agent.rotate_key(home)
    assert agent.send(home, envelope).sequence == 1
    assert fingerprint(Home(home).key().public_key()) == known.key_fingerprint
    assert not status.status(home).is_rotating


def test_a_withdrawal_uses_one_number_however_often_it_is_sent(hub, home, data):
    agent.send(home, prepare(home, data).envelope)
    with losing_the_answer("upload"):
        agent.withdraw(home, "recovery")
    receipt = agent.withdraw(home, "recovery")
    assert (receipt.kind, receipt.sequence, standing(hub)) == ("withdrawal", 2, [])
    assert agent.withdraw(home, "recovery") == receipt
    assert status.status(home).analyses == {"recovery": "withdrawal 2 accepted"}
    assert agent.send(home, prepare(home, data).envelope).sequence == 3


def test_a_home_from_an_old_backup_can_withdraw(hub, home, data, tmp_path):
    backup = shutil.copytree(home, tmp_path / "backup")
    agent.send(home, prepare(home, data).envelope)
    assert (agent.withdraw(backup, "recovery").sequence, standing(hub)) == (2, [])


def test_a_coordinator_with_a_changed_key_gets_no_release(home, data, tmp_path, monkeypatch):
    envelope, posted = prepare(home, data).envelope, []
    monkeypatch.setattr(Uplink, "upload", lambda *request: posted.append(request))
    with start_hub(tmp_path / "other") as other:
        Home(home).update(url=other.url)
        with pytest.raises(SignatureError, match=r"another key .* ask the consortium's admin"):
            agent.send(home, envelope)
    assert posted == []
