"""TLS, settings, logs and metrics."""

import json
import logging
import ssl
import sys

import httpx
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from metahunt.errors import InputError, UnreachableError
from metahunt_coordinator.fits import worker_runner
from metahunt_coordinator.home import open_home
from metahunt_coordinator.logs import Lines
from metahunt_coordinator.membership import sites
from metahunt_coordinator.server import running
from metahunt_coordinator.settings import Settings, read_settings
from tests.federation import TARGET, assert_problem, start_hub
from tests.processes import free_port


def test_it_serves_https_with_its_certificate_and_names_an_unusable_one(tmp_path):
    authority, chain, key = trustme.CA(), tmp_path / "chain.pem", tmp_path / "key.pem"
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(chain)
    certificate.private_key_pem.write_to_path(key)
    authority.configure_trust(trust := ssl.create_default_context())
    with running(tmp_path / "home", 0, Settings(tls_cert=chain, tls_key=key)) as address:
        assert address.url.startswith("https://")
        assert httpx.get(f"{address.url}/readyz", verify=trust, trust_env=False).is_success
        with pytest.raises(httpx.TransportError):
            httpx.get(address.url.replace("https", "http"), trust_env=False)

    authority.private_key_pem.write_to_path(tmp_path / "other.pem")
    for wrong in (tmp_path / "other.pem", tmp_path / "absent.pem", None):
        settings = Settings(tls_cert=chain, tls_key=wrong)
        with pytest.raises(InputError, match="Cannot use the TLS"), running(tmp_path, 0, settings):
            pass


def test_settings_come_from_the_environment_and_a_wrong_one_is_named(monkeypatch):
    monkeypatch.setenv("METAHUNT_DATABASE_URL", "")
    monkeypatch.setenv("METAHUNT_MOST_QUEUED_FITS", "7")
    monkeypatch.setenv("METAHUNT_TLS_CERT", "old.pem")
    found = read_settings(tls_cert="new.pem", tls_key=None)
    assert (found.database_url, found.most_queued_fits, found.tls_cert.name) == (None, 7, "new.pem")
    monkeypatch.setenv("METAHUNT_MOST_QUEUED_FITS", "many")
    with pytest.raises(InputError, match="METAHUNT_MOST_QUEUED_FITS: Input should be"):
        read_settings()


def test_a_coordinator_beside_other_work_ignores_the_environments_database(tmp_path, monkeypatch):
    monkeypatch.setenv("METAHUNT_DATABASE_URL", "not a URL")
    with running(tmp_path):
        assert (tmp_path / "coordinator.sqlite").exists()


@pytest.mark.parametrize(
    ("url", "kind", "words"),
    [
        ("mysql://hub:SECRET@127.0.0.1:{}/hub", InputError, "must look like"),
        ("postgresql://hub:a@SECRET@127.0.0.1:{}/hub", InputError, "%40"),
        ("host=127.0.0.1 port={} password=SECRET", InputError, "must look like"),
        ("postgres://hub:SECRET@127.0.0.1:{}/hub", UnreachableError, 'database "hub".*refused'),
    ],
)
def test_a_wrong_database_is_explained_without_its_password(tmp_path, url, kind, words):
    settings = Settings(database_url=url.format(free_port()))
    with pytest.raises(kind, match=words) as refusal, open_home(tmp_path, settings):
        pass
    assert "SECRET" not in str(refusal.value) + repr(settings)


def test_postgres_without_its_extra_gets_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "procrastinate", None)
    settings = Settings(database_url=f"postgresql://127.0.0.1:{free_port()}/hub")
    with pytest.raises(InputError, match=r"pip install .*postgres"), open_home(tmp_path, settings):
        pass


def test_a_worker_needs_postgres_and_never_founds_a_coordinator(tmp_path, postgres_url):
    with pytest.raises(InputError, match="Workers need PostgreSQL"):
        worker_runner.serve(tmp_path, Settings())
    settings = Settings(database_url=postgres_url)
    with (
        pytest.raises(InputError, match="no coordinator in"),
        open_home(tmp_path, settings, create=False),
    ):
        pass
    assert not list(tmp_path.iterdir())


def test_a_request_has_one_id_in_its_answer_and_its_log_lines(tmp_path, caplog, monkeypatch):
    def broken(*_):
        raise RuntimeError("postgresql://hub:SECRET@db/hub")

    caplog.set_level(logging.INFO, "metahunt_coordinator")
    caplog.handler.setFormatter(Lines(as_json=True))
    with start_hub(tmp_path) as hub:
        site, invite = hub.populate(1)[0], hub.client.invite("north").code
        mistakes = [f"/v1/sites?token={site.token}", f"/v1/analyses/{hub.token}", f"/{invite}"]
        ids = [hub.call("GET", path).headers["x-request-id"] for path in mistakes]
        for given, kept in (("trace-7", True), ('a "b"', False)):
            answer = hub.http.get("/healthz", headers={"X-Request-ID": given})
            assert (answer.headers["x-request-id"] == given) == kept
        monkeypatch.setattr(sites, "list_sites", broken)
        failed = hub.call("GET", "/v1/sites")
        assert_problem(failed, 500, "internal_error", failed.headers["x-request-id"])

    lines = [json.loads(line) for line in caplog.text.splitlines()]
    listing, mistyped, _ = (next(x for x in lines if x.get("request_id") == i) for i in ids)
    assert (listing["path"], listing["status"], listing["caller"]) == (
        "/v1/sites",
        200,
        "admin:admin",
    )
    assert (mistyped["path"], mistyped["code"]) == ("/v1/analyses/[secret]", "invalid_input")
    error, answered = (x for x in lines if x.get("request_id") == failed.headers["x-request-id"])
    assert ("RuntimeError" in error["exception"], answered["status"]) == (True, 500)
    secrets = (hub.token, site.token, invite.split("_")[1], "SECRET")
    assert not [secret for secret in secrets if secret in caplog.text + failed.text]


def test_metrics_count_requests_and_what_is_stored_and_name_nobody(hub):
    hub.populate(6)
    hub.client.fit("recovery", method="paper")
    hub.client.revoke_site("site-00")
    hub.client.predict("recovery", TARGET)
    hub.http.request("BREW", "/a-made-up-path")
    text = hub.http.get("/metrics").text
    found = {
        (sample.name.removeprefix("metahunt_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    expected = {
        ("requests_total", "/v1/analyses/{name}/submissions", "201", "POST"): 6,
        ("requests_total", "404", "other", "other"): 1,
        ("request_seconds_count", "/v1/analyses/{name}/predictions"): 1,
        ("sites",): 5,
        ("submissions",): 5,
        ("fits", "finished"): 1,
        ("fits", "queued"): 0,
        ("database_up",): 1,
        ("audit_entries",): len(hub.client.audit_log()),
    }
    assert {key: found.get(key) for key in expected} == expected
    assert not [name for name in ("recovery", "site-0", "made-up") if name in text]
