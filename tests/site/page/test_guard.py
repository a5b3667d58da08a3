"""Who can open a site's page, and what it keeps to itself."""

import logging

import httpx
import pytest

from metahunt_site import status
from tests.processes import WARM_METAHUNT, background, wait_until
from tests.site.page.conftest import operating


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    with operating(tmp_path_factory.mktemp("page") / "home") as own:
        yield own


@pytest.mark.parametrize("path", ["/", "/assets/icon.svg", "/nowhere", "/?secret=", "/?secret=é"])
def test_nothing_opens_without_the_secret_or_its_cookie(stranger, path):
    assert httpx.get(f"{stranger.base_url}{path}", trust_env=False).status_code == 403
    assert stranger.get(path).status_code == (404 if path == "/nowhere" else 200)


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "hub.test"},
        {"host": "127.0.0.1.hub.test"},
        {"origin": "https://hub.test"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_secret(stranger, headers):
    assert stranger.get(stranger.address.url, headers=headers).status_code == 403
    assert stranger.post("/join", headers=headers).status_code == 403


def test_another_local_page_cannot_use_the_cookie_and_the_browsers_address_works_once(stranger):
    assert stranger.get("/", headers={"sec-fetch-site": "same-site"}).status_code == 403
    assert [httpx.get(stranger.address.once, trust_env=False).status_code for _ in "12"] == [
        200,
        403,
    ]


def test_an_unexpected_failure_shows_and_logs_none_of_its_text(
    operator, monkeypatch, caplog, capfd
):
    def fail(_):
        raise ValueError("a cell")

    monkeypatch.setattr(status, "status", fail)
    with caplog.at_level(logging.DEBUG):
        answer = operator.get("/history")
    assert (answer.status_code, "unexpected ValueError" in answer.text) == (500, True)
    assert "a cell" not in answer.text + caplog.text + "".join(capfd.readouterr())


def test_the_command_prints_its_address_and_nothing_of_what_is_asked(tmp_path):
    command = [*WARM_METAHUNT, "site", "page", "--home", str(tmp_path / "home"), "--no-open"]
    with background(command, log := tmp_path / "log") as process:
        wait_until(lambda: "secret=" in log.read_text(), "the address")
        url = log.read_text().split()[-1]
        assert "Join a consortium" in httpx.get(url, trust_env=False).text
        process.terminate()
        assert process.wait() == 0
    assert url.startswith("http://127.0.0.1:")
    assert log.read_text().splitlines()[1:] == [url, "Stopped."]
