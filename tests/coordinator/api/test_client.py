"""What the client adds to the routes: DataFrames, retries and errors."""

import numpy as np
import pandas as pd
import pytest

from metahunt import Client
from metahunt.client import transport
from metahunt.errors import InputError, RateLimitError, UnreachableError
from tests.coordinator.relay import relaying
from tests.federation import AGES, TARGET, analysis, start_hub

TARGETS = pd.DataFrame([TARGET, TARGET | {"beds": 9000}], index=["willow", "oak"])


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with start_hub(tmp_path_factory.mktemp("client")) as started:
        started.populate(6)
        started.client.fit("recovery", method="paper")
        yield started


@pytest.fixture
def relayed(hub):
    with (
        relaying("127.0.0.1", int(hub.url.rpartition(":")[2])) as relay,
        Client(f"http://127.0.0.1:{relay.port}", hub.token) as client,
    ):
        yield client, relay


def test_predictions_come_back_as_a_frame_with_the_targets_index(hub):
    answer = hub.client.predict("recovery", TARGETS, 0.2, "mean")
    frame = answer.to_frame()
    assert list(frame.index) == ["willow", "oak"]
    assert list(frame["upper"]) == [prediction.upper for prediction in answer.predictions]
    assert ["outside the range" in text for text in frame["warnings"]] == [False, True]
    unbounded = hub.client.predict("recovery", TARGET, 0.01, "mean").to_frame()
    assert list(unbounded.loc[0, ["lower", "upper"]]) == [-np.inf, np.inf]


def test_curves_have_a_row_a_point_and_join_the_grid(hub):
    answer = hub.client.predict("recovery", TARGETS, 0.2)
    oak = answer.to_frame().join(hub.client.grid("recovery"), on="point").loc["oak"]
    assert (list(oak["estimate"]), list(oak["age"])) == (answer.predictions[1].estimate, AGES * 2)


def test_lists_become_frames_even_when_empty(hub):
    frame = hub.client.submissions("recovery").to_frame()
    assert list(frame["site"]) == [f"site-0{number}" for number in range(6)]
    with hub.as_analyst(analyses=[]) as analyst:
        assert list(analyst.analyses().to_frame()["name"]) == []


def test_a_request_whose_answer_is_lost_is_sent_again_and_adds_nothing(hub, relayed):
    client, relay = relayed
    earlier, relay.lose_answer_to = len(client.fits("recovery")), b"idempotency_key"
    fit = client.fit("recovery", method="paper")
    assert relay.lose_answer_to is None
    assert (client.fits("recovery")[0].id, len(client.fits("recovery"))) == (fit.id, earlier + 1)


def test_a_request_for_a_secret_is_not_sent_again(hub, relayed):
    client, relay = relayed
    relay.lose_answer_to = b'"north"'
    with pytest.raises(UnreachableError):
        client.invite("north")
    assert [entry.subject for entry in client.audit_log()].count("north") == 1


def test_retries_wait_as_they_are_asked_and_then_give_up(tmp_path, monkeypatch):
    pauses = []
    with start_hub(tmp_path, requests_per_minute=1) as hub, monkeypatch.context() as patch:
        patch.setattr(transport, "sleep", pauses.append)
        hub.client.sites()
        with pytest.raises(RateLimitError) as refusal:
            hub.client.sites()
    assert len(pauses) == 3
    assert pauses[-1] >= refusal.value.facts["retry_after"] > 1


def test_the_client_has_a_call_for_every_route_that_takes_a_token(hub, tmp_path, monkeypatch):
    client, used = hub.client, set()
    exchange = client._http.exchange

    def recording(method, path, *arguments, **query):
        used.add((method.lower(), path))
        return exchange(method, path, *arguments, **query)

    monkeypatch.setattr(client._http, "exchange", recording)
    name, fit = "recovery", client.fit("recovery", method="paper").id
    client.publish(analysis())
    client.invite("site")
    client.invite_many(["other"])
    client.participants(name)
    client.cancel_invite("site")
    client.cancel(fit)
    client.revoke_site("site")
    client.issue_token("person")
    for call in (client.grant_access, client.remove_access):
        call(name, "person")
    client.revoke_token("person")
    for call in (client.sites, client.invites, client.tokens, client.audit_log, client.analyses):
        call()
    for call in (client.access, client.submissions, client.manifest, client.fits, client.configure):
        call(name)
    client.record(fit)
    client.export(name, tmp_path / "bundle.zip")
    client.predict(name, TARGET)
    client.target_model(name, TARGET)
    client.tables(name)
    client.report(name, out=tmp_path / "report.docx")
    with pytest.raises(InputError, match="no totals"):
        client.total(name)
    assert client.summary(name).to_frame()["estimate"].notna().all()
    assert "willow" in client.report(name, TARGETS, alpha=0.2, names=TARGETS.index)

    places = {"name": name, "id": fit, "site": "site", "analyst": "person", "holder": "person"}
    of_agents = ["trustees"], ["a site's own"]
    guarded = {
        (method, path.format(**places))
        for path, operations in hub.http.get("/openapi.json").json()["paths"].items()
        for method, operation in operations.items()
        if "security" in operation and operation["tags"] not in of_agents
    }
    assert used >= guarded > {("get", "/v1/sites")}
