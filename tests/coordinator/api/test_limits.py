import json
import socket
import time
from dataclasses import replace

import pytest

from metahunt.errors import RateLimitError
from metahunt.protocol.api import MOST_TARGETS
from metahunt.protocol.documents.release import Release
from metahunt.protocol.envelope import seal
from metahunt.support.validation import MOST_JSON_VALUES, MOST_NESTING
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.store.rates import Rates
from tests.federation import TARGET, analysis, assert_problem, start_hub

UPLOADS, PREDICTIONS = "/v1/analyses/recovery/submissions", "/v1/analyses/recovery/predictions"
ROUTES = ["/v1/enrolments", UPLOADS, PREDICTIONS]


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    """No limit depends on the database."""
    with start_hub(tmp_path_factory.mktemp("limits")) as started:
        started.populate(5)
        started.client.fit("recovery", method="paper")
        yield started


def post(hub, route, content):
    headers = {"Authorization": f"Bearer {hub.token}", "Content-Type": "application/json"}
    return hub.http.post(route, content=content, headers=headers)


@pytest.mark.parametrize("route", ROUTES)
def test_an_oversized_body_is_refused_whether_declared_or_streamed(hub, route):
    body = b" " * (32 * 2**20 + 1)
    for content in (body, iter([body])):
        assert_problem(post(hub, route, content), 413, "too_large", "32 MiB")


def test_a_body_is_refused_by_its_declared_size_before_any_of_it_is_sent(hub):
    with socket.create_connection(("127.0.0.1", int(hub.url.rpartition(":")[2])), 60) as connection:
        head = f"POST {UPLOADS} HTTP/1.1\r\nHost: hub\r\nContent-Length: {10**12}\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(1000).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize("route", ROUTES)
def test_json_that_is_too_deep_or_too_long_is_refused(hub, route):
    def nested(depth):
        return b'{"a":' * (depth - 1) + b"[]" + b"}" * (depth - 1)

    assert post(hub, route, nested(MOST_NESTING)).status_code == 422
    for depth in (MOST_NESTING + 1, 500_000):
        assert_problem(post(hub, route, nested(depth)), 413, "too_large", "32 levels")
    assert_problem(
        post(hub, route, b"[" + b"0," * MOST_JSON_VALUES + b"0]"), 413, "too_large", "values"
    )


def test_the_limits_reach_inside_a_signed_payload(hub):
    site = hub.enrol("north")
    deep = seal(b"[" * 100_000, Release.payload_type, site.key)
    assert_problem(hub.upload(deep), 413, "too_large", "32 levels")
    long = site.release(values=[0] * 100_001)
    assert_problem(hub.upload(long), 422, "invalid_document", "at most 100000")


def test_brackets_in_text_are_no_nesting(hub):
    levels = [f'[{number}, \\"{{' for number in range(100)]
    hub.client.publish(analysis(name="brackets", covariates={"band": {"levels": levels}}))
    assert hub.client.status("brackets").covariates["band"].levels == levels


def test_the_largest_grid_and_request_are_served_and_larger_ones_are_not(hub):
    features = {f"x{number}": {"range": [0, 1]} for number in range(10)}
    wide = analysis(name="wide", features=features, covariates={}, grid={"size": 100_000})
    assert hub.client.publish(wide).grid_size == 100_000
    wide["features"]["x10"] = {"range": [0, 1]}
    assert_problem(post(hub, "/v1/analyses", json.dumps(wide)), 422, "invalid_input", "90,909")

    assert len(hub.client.predict("recovery", [TARGET] * MOST_TARGETS).predictions) == 1000
    request = json.dumps({"targets": [TARGET] * (MOST_TARGETS + 1)})
    assert_problem(post(hub, PREDICTIONS, request), 422, "invalid_input", "at most 1000")


def test_an_answer_is_bounded_too(hub, monkeypatch):
    monkeypatch.setattr("metahunt_coordinator.answers.MOST_VALUES", 80)
    request = {"targets": [TARGET] * 11}
    assert_problem(post(hub, PREDICTIONS, json.dumps(request)), 413, "too_large", "hold 10 targets")
    assert post(hub, PREDICTIONS, json.dumps(request | {"functional": "mean"})).status_code == 200


def test_an_address_is_limited_by_its_failures_alone(tmp_path):
    with start_hub(tmp_path, failures_per_minute=4) as hub:
        *_, site = hub.populate(6)  # more sites at one address than it may fail times
        stranger, forged = replace(hub, token="guess"), json.loads(site.release(sequence=2))
        forged["payload"] = json.loads(site.release(sequence=3))["payload"]
        attempts = [
            lambda: stranger.call("GET", "/v1/sites"),
            lambda: hub.upload(json.dumps(forged)),
        ]
        assert [attempt().status_code for attempt in attempts * 2] == [401] * 4
        for attempt in attempts:
            assert_problem(refused := attempt(), 429, "too_many_failures", "Over 4")
            assert 1 <= int(refused.headers["retry-after"]) <= 60
        assert hub.upload(site.release(sequence=2)).status_code == 201

        elsewhere = {"Authorization": "Bearer guess", "X-Forwarded-For": "192.0.2.7"}
        assert hub.http.get("/v1/sites", headers=elsewhere).status_code == 401


def test_only_a_trusted_proxy_may_name_another_address(tmp_path):
    with start_hub(tmp_path, failures_per_minute=1, trusted_proxies="192.0.2.1") as hub:
        claims = [{"Authorization": "Bearer x", "X-Forwarded-For": f"192.0.2.{n}"} for n in (7, 8)]
        assert [hub.http.get("/v1/sites", headers=h).status_code for h in claims] == [401, 429]


def test_one_callers_rate_costs_no_other_anything(tmp_path):
    with start_hub(tmp_path, requests_per_minute=12, site_requests_per_minute=3) as hub:
        busy, quiet = hub.populate(2)
        envelope, later = busy.release(), quiet.release(sequence=2)
        assert [hub.upload(envelope).status_code for _ in range(3)] == [201, 201, 429]
        assert hub.upload(later).status_code == 201

        analyst = replace(hub, token=hub.client.issue_token("stats").token)
        assert {analyst.call("GET", "/v1/sites").status_code for _ in range(12)} == {200}
        assert_problem(analyst.call("GET", "/v1/sites"), 429, "rate_limited", "over 12 requests")
        assert hub.call("GET", "/v1/sites").status_code == 200


def test_a_rate_limit_lapses_after_its_minute(monkeypatch):
    rates = Rates(Settings(requests_per_minute=1))
    rates.count_person("stats")
    with pytest.raises(RateLimitError):
        rates.count_person("stats")
    later = time.time() + 61
    monkeypatch.setattr(time, "time", lambda: later)
    rates.count_person("stats")
