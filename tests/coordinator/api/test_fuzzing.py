"""Whatever is sent, the answer is no 5xx. And the reference's examples are true."""

import json
from base64 import b64decode
from copy import deepcopy
from functools import reduce
from operator import getitem

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from metahunt.errors import InputError
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import seal
from tests.federation import TARGET, analysis, start_hub

pytestmark = pytest.mark.slow

AWKWARD = ["", "\0", "a\0b", "\ud800", "é" * 300, 2**63, -(10**400), 1e308, 5e-324, [], {}]
JSON = st.sampled_from(AWKWARD) | st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def hub(tmp_path_factory, new_database):
    home = tmp_path_factory.mktemp("fuzzed")
    generous = {"failures_per_minute": 10**6, "site_requests_per_minute": 10**6}
    with start_hub(home, database_url=new_database(), most_queued_fits=1, **generous) as started:
        started.signers = started.populate(5)
        started.fit = started.client.fit("recovery", method="paper").id
        started.reference = started.http.get("/openapi.json").json()
        yield started


def places(document, path=()):
    yield path
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(min(len(document), 2)):
            yield from places(document[key], (*path, key))


@st.composite
def mutations(draw, document):
    """A valid document with one part replaced, dropped or renamed, to get past the first check."""
    holder = [deepcopy(document)]
    *path, last = (0, *draw(st.sampled_from(list(places(document)))))
    parent, kind = reduce(getitem, path, holder), draw(st.integers(0, 5))
    if kind > 1 or not path:
        parent[last] = draw(JSON)
    elif (removed := parent.pop(last)) and kind and isinstance(parent, dict):
        parent[draw(st.sampled_from(AWKWARD[:5]))] = removed
    return json.dumps(holder[0]).encode()


def assert_no_server_error(hub, route, body):
    headers = {"Authorization": f"Bearer {hub.token}", "Content-Type": "application/json"}
    answer = hub.http.post(route, content=body, headers=headers)
    assert answer.status_code < 500, answer.text
    assert answer.is_success or answer.json()["code"]


@settings(max_examples=80)
@given(st.data())
def test_no_envelope_or_signed_payload_gives_a_server_error(hub, data):
    site, route = hub.signers[0], "/v1/analyses/recovery/submissions"
    envelope = json.loads(site.release(sequence=2))
    payload = data.draw(mutations(json.loads(b64decode(envelope["payload"]))))
    for body in (data.draw(mutations(envelope)), seal(payload, Release.payload_type, site.key)):
        assert_no_server_error(hub, route, body)


@settings(max_examples=80)
@given(st.data())
def test_no_analysis_or_prediction_gives_a_server_error(hub, data):
    fresh = analysis(name=f"a{data.draw(st.integers(0, 10**6))}")
    assert_no_server_error(hub, "/v1/analyses", data.draw(mutations(fresh)))
    functional = data.draw(
        st.sampled_from(["mean", {"subgroup": {"age": {"min": 30}, "sex": ["male"]}}])
    )
    request = {"targets": [TARGET], "alpha": 0.2, "functional": functional, "fit": hub.fit}
    assert_no_server_error(hub, "/v1/analyses/recovery/predictions", data.draw(mutations(request)))


MANIFEST = analysis(published_at="2030-01-01T00:00:00Z")
SOUND = json.dumps(MANIFEST).encode()


@settings(max_examples=300)
@given(mutations(MANIFEST))
@example(SOUND)
def test_the_manifest_parser_refuses_or_gives_what_can_be_written_again(payload):
    try:
        manifest = Manifest.parse(payload, Manifest.payload_type)
    except InputError:
        assert payload != SOUND
        return
    assert Manifest.parse(manifest.model_dump_json().encode(), Manifest.payload_type) == manifest


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode), ids=lambda mode: mode.value)
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(hub, mode):
    checks = [not_a_server_error, content_type_conformance, response_schema_conformance]
    real = {"name": "recovery", "id": hub.fit}
    operations = [
        result.ok() for result in schemathesis.openapi.from_dict(hub.reference).get_all_operations()
    ]
    assert len(operations) > 30
    if mode.value == "negative":
        operations = [operation for operation in operations if list(operation.body)]
        assert len(operations) > 10
    for operation in operations:

        @settings(max_examples=5, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
        @given(operation.as_strategy(generation_mode=mode))
        def holds(case):
            case.path_parameters.update({k: real[k] for k in real.keys() & case.path_parameters})
            headers = {"Authorization": f"Bearer {hub.token}"}
            case.call_and_validate(
                timeout=120,  # a report is slow to draw on a busy machine
                base_url=hub.url,
                headers=headers,
                checks=checks,
                proxies={"http": ""},
            )

        holds()


def test_every_json_body_has_an_example_that_fits_its_schema_and_the_requests_work(hub):
    bodies = [
        (path, body["content"]["application/json"])
        for path, operations in hub.reference["paths"].items()
        for operation in operations.values()
        for body in (operation.get("requestBody", {}), *operation["responses"].values())
        if "application/json" in body.get("content", {})
    ]
    assert len(bodies) > 30
    assert [path for path, body in bodies if "example" not in body] == []
    for _, body in bodies:
        schema = body["schema"] | {"components": hub.reference["components"]}
        Draft202012Validator(schema).validate(body["example"])
    questions = (f"/v1/analyses/{{name}}/{route}" for route in ("predictions", "summary", "model"))
    for path in ("/v1/analyses", "/v1/invites", "/v1/tokens", *questions):
        body = hub.reference["paths"][path]["post"]["requestBody"]["content"]["application/json"]
        assert hub.call("POST", path.format(name="recovery"), json=body["example"]).is_success
