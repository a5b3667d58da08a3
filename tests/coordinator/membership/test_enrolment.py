import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.errors import ConflictError
from metahunt.protocol.documents.invite import Invite
from metahunt.protocol.keys import encode_public_key
from tests.federation import analysis, assert_problem

new_key = Ed25519PrivateKey.generate


def test_of_keys_that_race_for_one_invite_one_wins(hub):
    code = hub.client.invite("north").code
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda _: hub.post_enrolment(code, new_key()), range(6)))
    winner, *losers = sorted(answers, key=lambda answer: answer.status_code)
    assert winner.json()["site"] == "north"
    for answer in losers:
        assert_problem(answer, 401, "invalid_invite", "already been used")


def test_the_same_key_may_ask_again_if_the_answer_was_lost(hub):
    code, key = hub.client.invite("north").code, new_key()
    assert [hub.post_enrolment(code, key).status_code for _ in range(2)] == [201, 201]
    assert len(hub.client.sites()) == 1


def test_an_invite_expires(hub):
    code = hub.client.invite("north", days=1e-7).code
    time.sleep(0.02)
    assert_problem(hub.post_enrolment(code, new_key()), 401, "invalid_invite", "expired")


def test_a_newer_invite_cancels_the_older(hub):
    older, _ = hub.client.invite("north"), hub.client.invite("north")
    assert_problem(hub.post_enrolment(older.code, new_key()), 401, "invalid_invite", "replaced")


def test_a_site_must_hold_the_key_that_it_enrols_and_a_failure_keeps_the_invite(hub):
    code = hub.client.invite("north").code
    refused = hub.post_enrolment(code, new_key(), signer=new_key())
    assert_problem(refused, 401, "bad_signature", "another key")
    assert hub.post_enrolment(code, new_key()).status_code == 201


def test_one_key_cannot_be_two_sites(hub):
    refused = hub.post_enrolment(hub.client.invite("south").code, hub.enrol("north").key)
    assert_problem(refused, 409, "already_enrolled", "enrolled before")


def test_a_key_is_replaced_only_on_request_and_the_old_one_then_stops_working(hub):
    hub.client.publish(analysis())
    old = hub.enrol("north")
    with pytest.raises(ConflictError, match="invite it with a new key"):
        hub.client.invite("north")
    new = hub.enrol("north", replace_key=True)
    assert_problem(hub.upload(old.release()), 401, "not_enrolled", "replaced")
    assert hub.upload(new.release()).status_code == 201


def test_tokens_and_invites_are_stored_hashed(hub):
    pending = Invite.parse(hub.client.invite("south").code)
    secrets = [
        hub.token,
        hub.enrol("north").token,
        hub.client.issue_token("a").token,
        pending.secret,
    ]
    stored = str([hub.tables(), hub.sql("SELECT * FROM audit_log")])
    assert "north" in stored
    assert not [secret for secret in secrets if secret in stored]


def test_a_proof_that_is_not_unicode_is_refused(hub):
    proof = {"payload": "\ud800", "payloadType": "", "signatures": [{"keyid": "", "sig": ""}]}
    body = json.dumps({"public_key": encode_public_key(new_key().public_key()), "proof": proof})
    answer = hub.http.post(
        "/v1/enrolments", content=body, headers={"Content-Type": "application/json"}
    )
    assert_problem(answer, 422, "invalid_envelope", "not a DSSE envelope")
