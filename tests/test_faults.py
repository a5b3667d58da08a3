"""Files that may not be read, full disks, and many callers at once."""

import json
import signal
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Event, Thread
from types import SimpleNamespace

import httpx
import pytest
import trustme
from sqlalchemy import Engine, event, text

from metahunt.authoring.drafting import try_out
from metahunt.client import proxies, transport
from metahunt.client.transport import Transport, with_retries
from metahunt.errors import ConflictError, InputError, UnreachableError
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.protocol.keys import digest
from metahunt.support.memo import Memo
from metahunt.target import reused_rows
from metahunt_cli.coordinator import backup
from metahunt_coordinator import backups
from metahunt_coordinator.fits import computing, progress, thread_runner
from metahunt_coordinator.home import open_home
from metahunt_coordinator.server import running
from metahunt_coordinator.settings import Settings
from metahunt_site.config import home_config
from tests.federation import ROOT, analysis, start_hub
from tests.processes import wait_until


def test_a_policy_that_may_not_be_looked_at_is_an_error(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda _: False)  # as Python 3.14 answers then
        patch.setattr(Path, "lstat", refuse)
        with pytest.raises(InputError, match=r"Cannot read .*site\.toml"):
            home_config(tmp_path)


def test_the_systems_proxy_has_the_systems_exceptions(monkeypatch):
    monkeypatch.setattr(proxies, "getproxies", lambda: {"https": "http://proxy.test:8"})
    monkeypatch.setattr(proxies, "proxy_bypass", lambda host: host == "inside.test")
    found = [proxies.proxy_for(httpx.URL(f"https://{own}.test")) for own in ("inside", "outside")]
    assert found == [None, "http://proxy.test:8"]


@pytest.mark.slow
def test_the_images_health_check_speaks_tls_when_the_server_does(tmp_path, monkeypatch):
    certificate = trustme.CA().issue_cert("hub.test")
    certificate.private_key_and_cert_chain_pem.write_to_path(both := tmp_path / "tls.pem")
    monkeypatch.setenv("METAHUNT_TLS_CERT", str(both))
    lines = (ROOT / "services/coordinator.Dockerfile").read_text().splitlines()
    script = next(json.loads(own.partition("CMD")[2])[-1] for own in lines if "readyz" in own)
    with (
        running(tmp_path / "home", 0, Settings(tls_cert=both, tls_key=both)) as address,
        pytest.raises(SystemExit) as ended,
    ):
        exec(script.replace("8000", address.url.rpartition(":")[2]), {})
    assert not ended.value.code


def test_a_backup_that_runs_out_of_room_names_its_own_file_and_leaves_nothing(
    tmp_path, monkeypatch
):
    def fill(_tables, _source, target):
        target.execute(text("PRAGMA max_page_count = 1"))
        target.execute(text("CREATE TABLE large AS SELECT zeroblob(10000000)"))

    monkeypatch.setattr(backups, "_copy", fill)
    with (
        open_home(tmp_path / "home"),
        pytest.raises(InputError, match=r"Cannot write .*copy\.zip.*full"),
    ):
        backups.back_up(tmp_path / "home", Settings(), tmp_path / "copy.zip")
    assert [own.name for own in tmp_path.iterdir()] == ["home"]


def test_many_callers_at_once_cause_one_load():
    memo, loads = Memo(2), []

    def load():
        loads.append(time.sleep(0.05))
        return "fit"

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda _: memo.get("key", load), range(8))) == ["fit"] * 8
    assert len(loads) == 1


def test_a_model_too_wide_to_fit_is_refused_at_publishing():
    features = {f"f{n}": {"levels": list(map(str, range(200)))} for n in range(100)}
    with pytest.raises(InputError, match="19,901 columns"):
        try_out(Analysis(**analysis(features=features, covariates={}, grid={})))


@pytest.fixture
def endless(monkeypatch):
    """A fit with the seed 1 trains for ever. Returns an event that is set when one has stopped."""
    usual, stopped = computing.fit_named, Event()

    def fit(sites, names, options):
        try:
            while options.random_state == 1:
                usual(sites, names, options)
        except progress.UnwantedError:
            stopped.set()
            raise
        return usual(sites, names, options)

    monkeypatch.setattr(computing, "fit_named", fit)
    monkeypatch.setattr(thread_runner, "LONG_SECONDS", 0.1)
    return stopped


@pytest.mark.slow
def test_a_short_fit_gets_past_a_long_one_which_stops_when_it_is_cancelled(hub, endless):
    signer = hub.populate(7)[0]
    long = hub.client.start_fit("recovery", method="paper", random_state=1)
    short = hub.client.fit("recovery", method="paper")
    assert hub.client.cancel(short.id).state == "finished"

    hub.client.configure("recovery", refit=True)
    hub.upload(signer.release(sequence=2))
    hub.client.fit("recovery", method="paper")
    _, refit, _, still = hub.client.fits("recovery")
    assert (refit.state, still.state) == ("queued", "running")

    assert hub.client.cancel(long.id).error == 'It was cancelled by "admin".'
    assert endless.wait(60)
    assert hub.client.wait(refit.id).state == "finished"


@pytest.mark.slow
def test_only_so_many_long_fits_run_at_once(hub, endless, monkeypatch):
    monkeypatch.setattr(thread_runner, "MOST_AT_ONCE", 2)
    hub.populate(5)
    fits = [hub.client.start_fit("recovery", method="paper", random_state=1) for _ in range(2)]
    short = hub.client.start_fit("recovery", method="paper")
    wait_until(lambda: hub.client.fit_status(fits[1].id).state == "running", "the second runs")
    time.sleep(0.3)
    assert hub.client.fit_status(short.id).state == "queued"
    hub.client.cancel(fits[0].id)
    assert hub.client.wait(short.id).state == "finished"
    hub.client.cancel(fits[1].id)


@pytest.mark.slow
def test_many_invites_hold_the_database_for_no_more_statements_than_a_few(hub):
    def statements(names):
        sent = []
        event.listen(Engine, "before_cursor_execute", listen := lambda *call: sent.append(call[2]))
        assert len(hub.client.invite_many(names).invites) == len(names)
        event.remove(Engine, "before_cursor_execute", listen)
        return len(sent)

    assert statements(["a", "b"]) >= statements([f"s{n}" for n in range(500)])
    assert sum("site_invited" in own.change for own in hub.client.audit_log()) == 502


def test_a_question_that_timed_out_is_not_asked_again():
    def slow(request):
        asked.append(request.method)
        raise httpx.ReadTimeout("timed out")

    asked, http = [], Transport("http://127.0.0.1", carrier=httpx.MockTransport(slow))
    for method in ("POST", "GET"):
        with pytest.raises(UnreachableError):
            with_retries(partial(http.exchange, method, "/"), 1)
    assert asked == ["POST", "GET", "GET"]


def test_a_models_traces_stop_growing_and_still_know_their_rows(monkeypatch):
    monkeypatch.setattr(reused_rows, "MOST_TRACES", 100)
    used, other = ([digest(bytes(n))[:16] for n in range(at, at + 1000)] for at in (0, 1000))
    model = SimpleNamespace(
        own_rows=1000, traces=reused_rows.kept(SimpleNamespace(traces=""), used)
    )
    assert len(reused_rows.kept(model, other)) == len(model.traces) == 1600
    assert [reused_rows.reuse(model, own)[0] for own in (used[:300], other)] == [True, False]


def test_a_proxy_that_speaks_https_is_trusted_by_the_named_authority(tmp_path, monkeypatch):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + self.path.encode())

    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("METAHUNT_CA_FILE", str(tmp_path / "ca.pem"))
        monkeypatch.setattr(
            transport, "proxy_for", lambda _: f"https://127.0.0.1:{server.server_port}"
        )
        with closing(Transport("http://hub.test")) as http:
            assert http.exchange("GET", "/readyz") == b"http://hub.test/readyz"


def test_a_backup_that_is_terminated_leaves_no_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(backups, "replace_durably", lambda *_: signal.raise_signal(signal.SIGTERM))
    with open_home(tmp_path / "home"), pytest.raises(KeyboardInterrupt):
        backup(out=tmp_path / "copy.zip", home=tmp_path / "home", as_json=False)
    assert [own.name for own in tmp_path.iterdir()] == ["home"]


@pytest.mark.slow
def test_an_analysis_stores_only_so_many_fits(tmp_path):
    with start_hub(tmp_path, most_stored_fits=1) as hub:
        hub.populate(2)
        hub.client.fit("recovery")
        with pytest.raises(ConflictError, match="METAHUNT_MOST_STORED_FITS"):
            hub.client.start_fit("recovery")
