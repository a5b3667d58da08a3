"""A coordinator that a proxy serves under a path."""

import re
from html import unescape

import httpx
import pytest

from metahunt.errors import InputError
from metahunt_coordinator.settings import OWN_PATHS, read_settings
from metahunt_coordinator.web import ROUTERS
from metahunt_site import agent
from tests.federation import ROOT, STATED, patients, start_hub

PREFIX = "/research/hub"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with start_hub(tmp_path_factory.mktemp("prefix") / "home", path_prefix=PREFIX) as hub:
        hub.populate(6)
        yield hub, hub.client.fit("recovery", method="paper").id


class Proxy(httpx.HTTPTransport):
    """Passes on only what is under the prefix, since the rest of the host is not ours."""

    strips = False

    def handle_request(self, request):
        path = request.url.raw_path.decode()
        assert path.startswith(PREFIX)
        if self.strips:
            path = path.removeprefix(PREFIX) or "/"
        url = request.url.copy_with(raw_path=path.encode())
        passed = httpx.Request(request.method, url, headers=request.headers, stream=request.stream)
        return super().handle_request(passed)


@pytest.fixture(params=["kept", "stripped"])
def browser(served, request):
    proxy = Proxy(verify=False)  # plain HTTP, so no authorities need loading
    proxy.strips = request.param == "stripped"
    origin = served[0].url.removesuffix(PREFIX)
    with httpx.Client(base_url=origin, transport=proxy, timeout=120) as client:
        yield client


def post(browser, page, path, **form):
    hidden = dict(re.findall(r'name="(nonce|then)" value="([^"]*)"', page.text))
    return browser.post(PREFIX + path, data=hidden | form)


def test_signing_in_leads_back_to_the_page_and_the_cookie_stays_under_the_prefix(served, browser):
    assert browser.get(PREFIX).status_code == 200
    signed = post(browser, browser.get(f"{PREFIX}/sites"), "/sign-in", token=served[0].token)
    assert signed.headers["location"] == f"{PREFIX}/sites"
    assert f"Path={PREFIX};" in signed.headers["set-cookie"]
    sites = browser.get(signed.headers["location"])
    invited = browser.get(post(browser, sites, "/invites", site="new").headers["location"])
    assert f"--url {served[0].url}<" in invited.text
    assert post(browser, sites, "/sign-out").headers["location"] == f"{PREFIX}/"
    assert browser.get(f"{PREFIX}/sites").status_code == 401


def test_every_link_and_form_stays_under_the_prefix(served, browser):
    hub, fit = served
    post(browser, browser.get(f"{PREFIX}/"), "/sign-in", token=hub.token)
    pages = ["/", "/sites", "/sites/site-00/revoke", "/audit", "/analyses/recovery", "/docs"]
    links = set()
    for path in [*pages, f"/fits/{fit}/predict"]:
        page = browser.get(PREFIX + path).raise_for_status()
        links |= set(map(unescape, re.findall(r"""(?:=|url: )["'](/[^"']*)""", page.text)))
    assert {link for link in links if not link.startswith(f"{PREFIX}/")} == set()
    assets = [link for link in links if re.search(r"\.(css|js|svg|json)$", link)]
    assert len(assets) >= 5
    assert {browser.get(link).status_code for link in assets} == {200}
    assert browser.get(f"{PREFIX}/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_a_form_that_starts_a_fit_or_revokes_a_site_leads_on_under_the_prefix(served, browser):
    post(browser, browser.get(f"{PREFIX}/"), "/sign-in", token=served[0].token)
    page = browser.get(f"{PREFIX}/sites")
    started = post(browser, page, "/analyses/recovery/fits", key="once", method="paper")
    assert started.headers["location"].startswith(f"{PREFIX}/fits/")
    post(browser, page, "/invites", site="spare")
    assert post(browser, page, "/sites/spare/revoke").headers["location"] == f"{PREFIX}/sites"


def test_no_template_links_to_the_hosts_root():
    templates = list((ROOT / "coordinator/metahunt_coordinator/web/templates").iterdir())
    assert templates
    assert [path.name for path in templates if '="/' in path.read_text("utf-8")] == []


def test_a_site_enrols_and_submits_under_the_prefix(served, tmp_path):
    hub, home = served[0], tmp_path / "north"
    assert hub.url.endswith(PREFIX)
    patients().to_csv(data := tmp_path / "rows.csv", index=False)
    agent.enrol(home, hub.client.invite("north").code, f"{hub.url}/")
    assert agent.send(home, agent.prepare(home, "recovery", data, STATED).envelope).sequence == 1


def test_no_prefix_can_be_mistaken_for_a_route(served):
    paths = [route.path for router in ROUTERS for route in router.routes]
    paths += served[0].http.get("/openapi.json").json()["paths"]
    assert {path.split("/")[1] for path in paths} - {""} <= set(OWN_PATHS)


@pytest.mark.parametrize(("given", "read"), [("hub", "/hub"), ("/a/b/", "/a/b"), ("/", "")])
def test_a_prefix_is_read_with_or_without_its_slashes(monkeypatch, given, read):
    monkeypatch.setenv("METAHUNT_PATH_PREFIX", given)
    assert read_settings().path_prefix == read


@pytest.mark.parametrize("given", ["https://hub.test/a", "/a//b", "/a/..", "/a b", "/sites/hub"])
def test_a_prefix_that_is_no_plain_path_of_its_own_is_refused(given):
    with pytest.raises(InputError, match="METAHUNT_PATH_PREFIX"):
        read_settings(path_prefix=given)
