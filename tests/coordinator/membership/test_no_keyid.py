"""Envelopes from a signer that leaves out DSSE's optional `keyid`."""

import json
from dataclasses import replace

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.protocol.documents.membership import new_token
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import seal
from tests.federation import analysis, assert_problem, without_keyid


def test_a_site_submits_renews_rotates_and_withdraws(hub):
    hub.client.publish(analysis())
    site, new_key = hub.enrol("north"), Ed25519PrivateKey.generate()
    assert hub.upload(without_keyid(site.release())).status_code == 201
    renewal = without_keyid(site.renewal(new_token()))
    assert hub.http.post("/v1/sites/north/token", content=renewal).status_code == 200
    rotation = {
        role: json.loads(without_keyid(json.dumps(envelope)))
        for role, envelope in site.rotation(new_key).items()
    }
    for _ in ("first", "again, as after a lost answer"):
        assert hub.http.post("/v1/sites/north/key", json=rotation).status_code == 200
    retired = hub.withdraw(without_keyid(site.withdrawal(2)))
    assert_problem(retired, 401, "not_enrolled", "present key")
    assert hub.withdraw(without_keyid(replace(site, key=new_key).withdrawal(2))).status_code == 201


def test_naming_a_site_does_not_speak_for_it_or_tell_whether_it_exists(hub):
    hub.client.publish(analysis())
    north, _ = hub.enrol("north"), hub.enrol("south")
    envelopes = [north.release(site=name) for name in ("south", "nobody", "\0", 7)]
    envelopes += [seal(payload, Release.payload_type, north.key) for payload in (b"\xff", b"[]")]
    answers = [hub.upload(without_keyid(envelope)) for envelope in envelopes]
    for answer in answers:
        assert_problem(answer, 401, "not_enrolled", "not enrolled here")
    assert len({answer.text for answer in answers}) == 1
    assert hub.client.submissions("recovery") == []
