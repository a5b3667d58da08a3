"""The choice of a proxy, and the reading of a certificate's fault. Nothing here connects."""

import os
import ssl

import httpx
import pytest

from metahunt.client.proxies import proxy_for
from metahunt.client.transport import Transport
from metahunt.errors import UnreachableError
from tests.integration.compose import COMPOSE

PROXY = "http://127.0.0.1:3128"


@pytest.fixture(autouse=True)
def behind_a_proxy(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HTTP_PROXY", PROXY)
    monkeypatch.setenv("HTTPS_PROXY", PROXY)


@pytest.mark.parametrize(
    ("listed", "direct", "proxied"),
    [
        ("example.org", "example.org", "notexample.org"),
        ("EXAMPLE.org.", "hub.example.org", "example.org.test"),
        (".example.org", "hub.example.org.", "example.org"),
        ("*.example.org", "a.hub.example.org", "hubexample.org"),
        ("hub-*.test", "hub-2.test", "hub.test"),
        ("192.0.2.*", "192.0.2.7", "198.51.100.7"),
        ("192.0.2.7", "192.0.2.7:8443", "192.0.2.70"),
        ("192.0.2.0/25", "192.0.2.127", "192.0.2.128"),
        ("192.0.2.9/24", "192.0.2.1", "[2001:db8::1]"),
        ("2001:db8::1", "[2001:DB8:0::1]", "[2001:db8::2]"),
        ("[2001:db8::1]:8443", "[2001:db8::1]:8443", "[2001:db8::1]"),
        ("2001:db8:a::/48", "[2001:db8:a::5]", "[2001:db8:b::5]"),
        ("[2001:db8:a::]/48", "[2001:db8:a::5]", "hub.test"),
        ("hub.test:443", "hub.test", "hub.test:8443"),
        ("https://a.test/,http://b.test", "a.test", "b.test"),
        ("bücher.test", "xn--bcher-kva.test", "bucher.test"),
        (" a.test ,, b.test;c.test d.test", "c.test", "e.test"),
        ("<local>,[,/,.,:,192.0.2.0/99,a.test", "a.test", "192.0.2.0"),
    ],
)
def test_no_proxy_covers_what_it_lists_and_no_more(monkeypatch, listed, direct, proxied):
    monkeypatch.setenv("NO_PROXY", listed)
    assert proxy_for(httpx.URL(f"https://{direct}")) is None
    assert proxy_for(httpx.URL(f"https://{proxied}")) == PROXY
    Transport(f"https://{proxied}").close()  # httpx alone fails on an IPv6 network


@pytest.mark.parametrize("variable", ["no_proxy", "NO_PROXY"])
def test_either_spelling_counts_beside_the_other(monkeypatch, variable):
    monkeypatch.setenv(variable.swapcase(), "other.test")
    monkeypatch.setenv(variable, "*")
    assert proxy_for(httpx.URL("https://[2001:db8::1]")) is None


def test_a_schemes_own_proxy_comes_before_the_general_one(monkeypatch):
    monkeypatch.delenv("HTTP_PROXY")
    assert proxy_for(httpx.URL("http://hub.test")) is None
    monkeypatch.setenv("ALL_PROXY", "127.0.0.1:8080")
    assert proxy_for(httpx.URL("http://hub.test")) == "http://127.0.0.1:8080"
    assert proxy_for(httpx.URL("https://hub.test")) == PROXY


def test_no_container_of_the_compose_file_calls_the_coordinator_through_dockers_proxy(monkeypatch):
    settings = [service.get("environment", {}) for service in COMPOSE["services"].values()]
    callers = [own for own in settings if "METAHUNT_URL" in own]
    assert len(callers) == 26
    for own in callers:
        assert own["NO_PROXY"] == own["no_proxy"]
        monkeypatch.setenv("NO_PROXY", "other.test")
        assert proxy_for(httpx.URL(own["METAHUNT_URL"])) == PROXY
        monkeypatch.setenv("NO_PROXY", own["NO_PROXY"])
        assert proxy_for(httpx.URL(own["METAHUNT_URL"])) is None


@pytest.mark.parametrize(
    ("code", "words"),
    [
        pytest.param(0x800B0101, "set the clock", id="CERT_E_EXPIRED"),
        pytest.param(0x800B010F, "another host", id="CERT_E_CN_NO_MATCH"),
        pytest.param(0x800B0109, "private CA", id="CERT_E_UNTRUSTEDROOT"),
        pytest.param(-67818, "set the clock", id="errSecCertificateExpired"),
        pytest.param(-67819, "set the clock", id="errSecCertificateNotValidYet"),
        pytest.param(-67602, "another host", id="errSecHostNameMismatch"),
        pytest.param(-67843, "private CA", id="errSecNotTrusted"),
    ],
)
def test_the_certificate_codes_of_windows_and_macos_are_told_apart(monkeypatch, code, words):
    def refuse(*_, **__):
        fault = ssl.SSLCertVerificationError("in the system's own language")
        fault.verify_code = code
        raise httpx.ConnectError("failed") from fault

    monkeypatch.setattr(httpx.Client, "request", refuse)
    with pytest.raises(UnreachableError, match=words) as refusal:
        Transport("https://127.0.0.1").exchange("GET", "/healthz")
    assert refusal.value.code == "untrusted_certificate"
