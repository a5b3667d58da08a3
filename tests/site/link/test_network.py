"""The way out of a hospital: real TLS with a private CA, and a real proxy, all on loopback."""

import os
import select
import signal
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Event, Thread

import pytest
import trustme

from metahunt import Client
from metahunt.errors import InputError, UnreachableError
from metahunt_site import agent
from metahunt_site.config import Config
from metahunt_site.unattended import run
from tests.federation import STATED, analysis
from tests.processes import free_port, wait_until

pytestmark = pytest.mark.usefixtures("quick_effects")
CA, NOW = trustme.CA(), datetime.now(UTC)


@pytest.fixture(autouse=True)
def no_ambient_settings(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name == "SSL_CERT_FILE":
            monkeypatch.delenv(name)


@pytest.fixture
def ca_file(tmp_path):
    CA.cert_pem.write_to_path(tmp_path / "ca.pem")
    return tmp_path / "ca.pem"


@pytest.fixture
def secure(hub):
    """Return a function that puts TLS before the coordinator, and gives its URL."""

    class Front(BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                self.server.context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", int(hub.url.rpartition(":")[2]))) as inner,
            ):
                while chunk := (source := select.select([outer, inner], [], [])[0][0]).recv(2**16):
                    (inner if source is outer else outer).sendall(chunk)

    def start(host="127.0.0.1", **validity):
        server = stack.enter_context(ThreadingTCPServer(("127.0.0.1", 0), Front))
        server.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        CA.issue_cert(host, **validity).configure_cert(server.context)
        Thread(target=server.serve_forever, args=[0.02]).start()
        stack.callback(server.shutdown)
        return f"https://127.0.0.1:{server.server_address[1]}"

    hub.client.publish(analysis())
    with ExitStack() as stack:
        yield start


@pytest.fixture
def enrol(hub, tmp_path):
    code = hub.client.invite("north").code
    return lambda url, **options: agent.enrol(tmp_path / "north", code, url, **options)


@pytest.fixture
def remote(monkeypatch):
    """Let loopback stand for another machine, so that proxies apply."""
    monkeypatch.setattr("metahunt.client.transport._is_loopback", lambda host: False)


@pytest.fixture
def proxy(tmp_path):
    port, log = free_port(), tmp_path / "proxy.log"
    command = [sys.executable, "-m", "proxy", "--hostname", "127.0.0.1", "--port", str(port)]
    command += ["--basic-auth", "nurse:SECRET", "--threaded", "--num-acceptors", "1"]
    environment = os.environ | {"HOME": str(tmp_path)}
    with subprocess.Popen(
        [*command, "--log-file", log], env=environment, start_new_session=True
    ) as process:

        def is_listening():
            assert process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(is_listening, "the proxy listens")
            yield f"127.0.0.1:{port}", log
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def submit(tmp_path, data):
    home = tmp_path / "north"
    return agent.send(home, agent.prepare(home, "recovery", data, STATED).envelope)


@pytest.mark.parametrize("form", ["PEM", "DER", "UTF-16"])
def test_a_private_ca_is_needed_once_and_then_kept(secure, enrol, ca_file, tmp_path, data, form):
    url, pem = secure(), ca_file.read_text()
    with pytest.raises(UnreachableError, match="`ca_file`"):
        enrol(url)
    saved = {"DER": ssl.PEM_cert_to_DER_cert(pem), "UTF-16": pem.encode("utf-16")}
    ca_file.write_bytes(saved.get(form, pem.encode()))
    enrol(url, ca_file=ca_file)
    ca_file.unlink()
    assert submit(tmp_path, data).sequence == 1


@pytest.mark.parametrize("variable", ["METAHUNT_CA_FILE", "SSL_CERT_FILE"])
def test_a_variable_names_the_ca_for_sites_and_analysts(
    hub, secure, enrol, ca_file, monkeypatch, variable
):
    monkeypatch.setenv(variable, str(ca_file))
    url = secure()
    assert enrol(url) == "north"
    with Client(url, hub.token) as client:
        assert client.status("recovery").submissions == 0


@pytest.mark.parametrize("content", [b"", b"age,sex\n"])
def test_a_file_that_is_no_certificate_is_named(hub, enrol, ca_file, content):
    ca_file.write_bytes(content)
    with pytest.raises(InputError, match=r"ca\.pem holds no certificate"):
        enrol(hub.url, ca_file=ca_file)


@pytest.mark.parametrize(
    ("certificate", "message"),
    [
        ({"not_before": NOW + timedelta(days=400)}, r"this machine's time, 2.* set the clock"),
        ({"not_after": NOW - timedelta(days=400)}, r"this machine's time, 2.* set the clock"),
        ({"host": "hub.example.org"}, "for another host"),
    ],
    ids=["clock behind", "clock ahead", "other host"],
)
def test_a_certificates_fault_is_told_apart(secure, enrol, ca_file, certificate, message):
    with pytest.raises(UnreachableError, match=message):
        enrol(secure(**certificate), ca_file=ca_file)


def test_a_run_that_must_finish_does_not_wait_for_a_bad_certificate(hub, secure, tmp_path):
    invite = hub.client.invite("north").code
    config = Config(home=tmp_path / "north", url=secure(), invite=invite, analyses={"recovery": {}})
    with pytest.raises(UnreachableError, match="private CA"):
        run(config, Event(), until_done=True)


@pytest.mark.usefixtures("remote")
def test_a_release_goes_through_a_proxy_that_asks_for_a_password(
    secure, enrol, ca_file, proxy, monkeypatch, tmp_path, data
):
    url, (address, log) = secure(), proxy
    monkeypatch.setenv("HTTPS_PROXY", f"http://nurse:wrong-SECRET@{address}")
    with pytest.raises(UnreachableError, match=r"the proxy answered 407.* password") as refusal:
        enrol(url, ca_file=ca_file)
    assert "SECRET" not in str(refusal.value)
    monkeypatch.setenv("HTTPS_PROXY", f"http://nurse:SECRET@{address}")
    enrol(url, ca_file=ca_file)
    assert submit(tmp_path, data).sequence == 1
    tunnel = f"CONNECT {url.removeprefix('https://')}"
    wait_until(lambda: log.read_text().count(tunnel) >= 6, "the proxy has logged each request")


@pytest.mark.usefixtures("remote")
def test_a_proxy_that_is_down_or_garbled_is_named_and_no_proxy_passes_it(
    secure, enrol, ca_file, monkeypatch
):
    url = secure()
    monkeypatch.setenv("https_proxy", "gopher://nurse:SECRET@127.0.0.1")
    with pytest.raises(InputError, match="proxy variable") as refusal:
        enrol(url, ca_file=ca_file)
    assert "SECRET" not in str(refusal.value)
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(UnreachableError, match="the proxy in https_proxy"):
        enrol(url, ca_file=ca_file)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert enrol(url, ca_file=ca_file) == "north"
