import base64
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from hashlib import sha256

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from metahunt.protocol.documents.release import Receipt
from metahunt.protocol.keys import decode_public_key
from tests.federation import analysis, assert_problem, site_content

COVARIATES = site_content(0)["covariates"]


@pytest.fixture
def site(hub):
    hub.client.publish(analysis())
    return hub.enrol("north")


def stored(hub):
    return hub.sql("SELECT envelope, standing = 'current' FROM submissions ORDER BY id")


def test_a_release_is_stored_as_received_and_gets_a_signed_receipt(hub, site):
    envelope = site.release() + b"\n"
    key = decode_public_key(hub.http.get("/v1/coordinator").json()["public_key"])
    receipt = Receipt.verified(hub.upload(envelope).content, key)
    payload = base64.b64decode(json.loads(envelope)["payload"])
    assert (receipt.site, receipt.release_digest) == ("north", sha256(payload).hexdigest())
    assert stored(hub) == [(envelope, True)]


def test_a_replayed_release_gets_its_first_receipt(hub, site):
    envelope = site.release()
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(hub.upload, [envelope] * 6))
    assert {(answer.status_code, answer.content) for answer in answers} == {
        (201, answers[0].content)
    }
    assert len(stored(hub)) == 1


def test_a_higher_sequence_replaces_and_nothing_else_does(hub, site):
    first, third = site.release(), site.release(sequence=3)
    assert [hub.upload(envelope).status_code for envelope in (first, third)] == [201, 201]
    for late in (first, site.release(sequence=2), site.release(sequence=3, values=[0] * 8)):
        assert_problem(hub.upload(late), 409, "sequence_conflict", "another with number 3")
    assert stored(hub) == [(first, False), (third, True)]
    assert hub.client.status("recovery").submissions == 1


def test_bad_releases_are_refused_by_cause_and_change_nothing(hub, site):
    good = site.release()
    hub.upload(good)
    hub.client.publish(analysis(name="other"))
    hub.enrol("south")
    stranger = replace(site, key=Ed25519PrivateKey.generate())

    def second(**changes):
        return site.release(**{"sequence": 2} | changes)

    def edited(envelope, **fields):
        return json.dumps(json.loads(envelope) | fields).encode()

    forged = json.loads(stranger.release(sequence=2))
    forged["signatures"][0]["keyid"] = json.loads(good)["signatures"][0]["keyid"]
    without_beds = {name: value for name, value in COVARIATES.items() if name != "beds"}
    cases = [
        (json.dumps(forged), 401, "bad_signature", "another key"),
        (edited(good, payload=json.loads(second())["payload"]), 401, "bad_signature", "altered"),
        (stranger.release(sequence=2), 401, "not_enrolled", "not enrolled"),
        (second(site="south"), 403, "forbidden", "only for itself"),
        (second(analysis="other"), 422, "wrong_analysis", '"other", not "recovery"'),
        (second(manifest_digest="0" * 64), 409, "stale_manifest", "stale manifest"),
        (second(values=[1] * 7), 422, "wrong_value_count", "7 values, and the grid has 8"),
        (second(values=[1, float("nan")] * 4), 422, "invalid_document", "values[1]: Input should"),
        (second(values=[1e308] * 8), 422, "invalid_document", "values[0]: must lie within"),
        (second(values=["1"] * 8), 422, "invalid_document", "values[0]"),
        (second(values=[True] * 8), 422, "invalid_document", "values[0]"),
        (second(rows=[]), 422, "invalid_document", "rows: unknown field"),
        (second(sequence=2**70), 422, "invalid_document", "sequence"),
        (second(covariates=without_beds), 422, "invalid_covariate", 'lacks the covariate "beds"'),
        (
            second(covariates=COVARIATES | {"x": 1}),
            422,
            "invalid_covariate",
            "unknown covariate 'x'",
        ),
        (second(covariates=COVARIATES | {"setting": 1}), 422, "invalid_covariate", "one of"),
        (second(covariates=COVARIATES | {"beds": "nan"}), 422, "invalid_covariate", "finite"),
        (
            second(covariates=COVARIATES | {"beds": None}),
            422,
            "invalid_document",
            "covariates.beds",
        ),
        (second(covariates=COVARIATES | {"size": 0}), 422, "invalid_covariate", "positive count"),
        (edited(good, signatures=[]), 422, "invalid_envelope", "signatures"),
        (edited(good, payload="é!"), 422, "invalid_envelope", "base64"),
        (good[:-9], 422, "invalid_envelope", "not a DSSE envelope"),
        (b"", 422, "invalid_envelope", "not a DSSE envelope"),
    ]
    for envelope, *expected in cases:
        assert_problem(hub.upload(envelope), *expected)
    assert_problem(hub.upload(good, "absent"), 404, "not_found", '"absent"')
    assert stored(hub) == [(good, True)]


def test_an_analysis_that_lists_its_sites_is_closed_to_others(hub):
    hub.client.publish(analysis(sites=["north"]))
    north, south = hub.enrol("north"), hub.enrol("south")
    assert hub.upload(north.release()).status_code == 201
    assert_problem(hub.upload(south.release()), 403, "forbidden", "lists its sites")
    reading = replace(hub, token=south.token).call("GET", "/v1/analyses/recovery/manifest")
    assert_problem(reading, 403, "forbidden", "lists its sites")
