"""The dashboard over plain HTTP: who may see what, forged forms, and states short of a result."""

import html
import re
from contextlib import contextmanager
from dataclasses import replace

import httpx
import pytest

from metahunt.answers.results import Results
from metahunt.errors import InputError
from metahunt.report.page import render_report
from metahunt.support.notices import Notice
from metahunt_coordinator.fits import finished
from metahunt_coordinator.home import open_home
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.web import ROUTERS
from tests.federation import TARGET, analysis, start_hub
from tests.processes import wait_until

ASKED = {f"w.{name}": value for name, value in TARGET.items()} | {"alpha": 0.2}
# The least role that each route lets in. "member" is an analyst with access to the analysis.
NEEDS = {
    "GET /": "nobody",
    "GET /assets/{name}": "nobody",
    "POST /sign-in": "nobody",
    "POST /sign-out": "nobody",
    "GET /sites": "analyst",
    "GET /analyses/{name}": "member",
    "POST /analyses/{name}/fits": "member",
    "GET /fits/{id}": "member",
    "GET /fits/{id}/state": "member",
    "GET /fits/{id}/predict": "member",
    "GET /fits/{id}/sites.csv": "member",
    "GET /fits/{id}/prediction.csv": "member",
    "GET /fits/{id}/report.html": "member",
    "GET /fits/{id}/report.docx": "member",
    "GET /fits/{id}/tables.xlsx": "member",
    "GET /fits/{id}/model.json": "member",
    "POST /invites": "admin",
    "GET /sites/{site}/revoke": "admin",
    "POST /sites/{site}/revoke": "admin",
    "GET /audit": "admin",
    "GET /analyses": "analyst",
    "POST /analyses": "analyst",
    "GET /analyses/{name}/dictionary": "member",
    "POST /analyses/{name}/closed": "member",
    "POST /fits/{id}/cancel": "member",
    "GET /fits/{id}/ask": "member",
    "GET /fits/{id}/bundle.zip": "member",
    "GET /invites/sites/{site}": "admin",
    "POST /invites/sites/{site}/cancel": "admin",
    "GET /invites/many": "admin",
    "POST /invites/many": "admin",
    "GET /invites/people": "admin",
    "POST /invites/people": "admin",
    "GET /invites/people/{holder}": "admin",
    "POST /invites/people/{holder}": "admin",
}
ROLES = ["nobody", "analyst", "member", "admin"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A coordinator with a fit, and a token for each role."""
    with start_hub(tmp_path_factory.mktemp("web") / "home") as hub:
        site = hub.populate(6)[0]
        hub.enrol("spare")
        hub.client.invite("late")
        tokens = {role: hub.client.issue_token(role).token for role in ("analyst", "member")}
        hub.client.grant_access("recovery", "member")
        tokens |= {"nobody": None, "admin": hub.token, "site": site.token}
        yield hub, hub.client.fit("recovery", method="paper").id, tokens


def nonce(browser):
    return re.search(r'name="nonce" value="(\w+)"', browser.get("/").text)[1]


@contextmanager
def visit(hub, token):
    with httpx.Client(base_url=hub.url, trust_env=False, timeout=120) as browser:
        if token:
            signed = browser.post("/sign-in", data={"token": token, "nonce": nonce(browser)})
            assert signed.status_code == 303
        yield browser


def call(browser, route, fit, token, **form):
    method, path = route.split()
    name, site = "icon.svg" if "assets" in path else "recovery", "spare"
    path = path.format(
        name=name, id=fit, site="late" if "cancel" in path else site, holder="analyst"
    )
    if method == "GET":
        return browser.get(path, params=ASKED)
    fields = {"token": token, "site": "new", "key": "k", "name": "new", "action": "trait"}
    listed = {"file": ("sites.csv", b"site\nlisted\n")}
    return browser.post(path, data=fields | {"address": "https://hub.test"} | form, files=listed)


def test_the_table_has_every_page():
    found = {f"{m} {r.path}" for router in ROUTERS for r in router.routes for m in r.methods}
    assert found == set(NEEDS)


@pytest.mark.parametrize("route", NEEDS)
def test_a_page_lets_in_its_roles_and_no_others(fitted, route):
    hub, fit, tokens = fitted
    for role in ROLES:
        with visit(hub, tokens[role]) as browser:
            answer = call(browser, route, fit, hub.token, nonce=nonce(browser))
        if ROLES.index(role) >= ROLES.index(NEEDS[route]):
            assert answer.status_code < 400, (role, answer.text)
        else:
            assert answer.status_code == (401 if role == "nobody" else 403), role
            assert "site-01" not in answer.text
        assert "default-src 'none'" in answer.headers["content-security-policy"]


def test_the_reports_route_lets_in_those_with_access(fitted):
    hub, _, tokens = fitted
    statuses = {
        role: hub.http.post(
            "/v1/analyses/recovery/report",
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=120,
        ).status_code
        for role, token in tokens.items()
    }
    assert statuses == {"nobody": 401, "site": 403, "analyst": 403, "member": 200, "admin": 200}


@pytest.mark.parametrize("route", [route for route in NEEDS if route.startswith("POST")])
def test_a_form_from_elsewhere_does_nothing(fitted, route):
    hub, fit, _ = fitted
    with visit(hub, hub.token) as browser, visit(hub, None) as other:
        answers = [call(browser, route, fit, hub.token, nonce=n) for n in ("", "é", nonce(other))]
        own, browser.headers["Sec-Fetch-Site"] = nonce(browser), "same-site"
        answers.append(call(browser, route, fit, hub.token, nonce=own))
    assert [(a.status_code, "nothing was done" in a.text) for a in answers] == [(403, True)] * 4


def test_the_cookie_is_no_key_to_the_api_and_ends_with_its_token(fitted):
    hub, *_ = fitted
    with visit(hub, hub.client.issue_token("leaver").token) as browser:
        assert browser.get("/sites").status_code == 200
        assert browser.get("/v1/sites").status_code == 401
        hub.client.issue_token("leaver")
        assert browser.get("/sites").status_code == 401


@pytest.mark.parametrize(
    "then", ["//example.org", "/\\example.org", "https://example.org", "/\t/a"]
)
def test_signing_in_never_leads_to_another_server(fitted, then):
    hub, *_ = fitted
    with visit(hub, None) as browser:
        form = {"token": f" {hub.token}\n", "nonce": nonce(browser), "then": then}
        answer = browser.post("/sign-in", data=form, headers={"Origin": "https://hub.example"})
    assert answer.headers["location"] == "/"
    assert "Secure" in answer.headers["set-cookie"]


def test_a_wrong_token_and_a_sites_token_do_not_sign_in(fitted):
    hub, _, tokens = fitted
    for token, status in (("mht_wrong", 401), (tokens["site"], 403), ("", 401)):
        with visit(hub, None) as browser:
            answer = browser.post("/sign-in", data={"token": token, "nonce": nonce(browser)})
            assert (answer.status_code, 'role="alert"' in answer.text) == (status, True)
            assert browser.get("/sites").status_code == 401


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"w.beds": "many"}, "must be a finite number"),
        ({"w.beds": ""}, "lacks the covariate"),
        ({"w.setting": "remote"}, "a level that no site has"),
        ({"feature": "height"}, "no feature"),
        ({"alpha": "7"}, "alpha"),
    ],
)
def test_a_bad_entry_is_named_on_a_page(fitted, changes, cause):
    hub, fit, _ = fitted
    with visit(hub, hub.token) as browser:
        answer = browser.get(f"/fits/{fit}/predict", params=ASKED | changes)
    assert answer.status_code == 422
    assert cause in re.search(r'role="alert">(.*?)</p>', answer.text)[1]


def test_the_report_names_what_verify_checks(fitted):
    hub, fit, _ = fitted
    page = hub.client.report("recovery", [TARGET], fit=fit, alpha=0.2, names=["St Mary's <new>"])
    digests = [submission.release_digest for submission in hub.client.submissions("recovery")]
    digests += [hub.client.status("recovery").manifest_digest]
    digests += [hub.client.fit_status(fit).record_digest]
    assert [digest for digest in digests if digest not in page] == []
    assert "St Mary&#39;s &lt;new&gt;" in page
    with pytest.raises(InputError, match="Name each"):
        hub.client.report("recovery", [TARGET], names=["a", "b"])


def test_too_few_answers_and_a_failed_fit_say_what_to_do(hub):
    hub.client.publish(analysis())
    with visit(hub, hub.token) as browser:
        empty = browser.get("/analyses/recovery").text
        assert "No site is enrolled yet" in empty
        assert "Waiting for 2 more sites" in empty
        assert "Start a fit" not in empty

        names = [signer.name for signer in hub.populate(5)]
        fit = hub.client.start_fit("recovery", conformal="split", calibration=names[:4]).id
        wait_until(lambda: browser.get(f"/fits/{fit}/state").text == "failed", "the fit has failed")
        failed = browser.get(f"/fits/{fit}").text
    assert "fewer than 2 to train on" in failed
    assert "start another fit" in failed


def test_a_double_click_starts_one_fit(fitted):
    hub, *_ = fitted
    with visit(hub, hub.token) as browser:
        form = {"nonce": nonce(browser), "key": "twice", "method": "paper"}
        first, second = (browser.post("/analyses/recovery/fits", data=form) for _ in range(2))
    assert first.headers["location"] == second.headers["location"]


def test_a_copy_of_the_cookie_ends_with_its_session_and_with_no_other(fitted):
    hub, _, tokens = fitted
    with visit(hub, tokens["admin"]) as own, visit(hub, tokens["admin"]) as other:
        with visit(hub, None) as copy:
            copy.cookies = httpx.Cookies(own.cookies)
            assert copy.get("/sites").status_code == 200
            own.post("/sign-out", data={"nonce": nonce(own)})
            assert copy.get("/sites").status_code == 401
            assert "recovery" not in copy.get("/").text
        assert other.get("/sites").status_code == 200


def test_labels_stand_in_for_the_sites_names_everywhere(fitted):
    hub, fit, _ = fitted
    with open_home(hub.home) as coordinator:
        result = finished.load(coordinator, "recovery", fit, Caller(Role.ADMIN, "admin"))
    status = result.found.model_copy(
        update={"warnings": [Notice("any", 'Check "site-00", "site-01".')]}
    )
    labels = ["St Mary's, <Leeds>", "7", "$5$", "north", "south", "west"]
    names = dict(zip(status.sites, labels, strict=True))
    page = render_report(Results(replace(result, found=status).with_labels(names)))
    assert "site-0" not in page
    assert "<Leeds>" not in page
    assert """Check "St Mary's, <Leeds>", "7".""" in html.unescape(page)


def test_the_form_warns_of_a_drawn_grid_until_every_feature_is_described(hub):
    hub.populate(5, grid={"size": 8})
    fit = hub.client.fit("recovery", method="paper", n_bases=2).id
    age, sex = {"p.0.0": 52, "p.0.1": 12}, {"p.1.0": 40}
    with visit(hub, hub.token) as browser:
        pages = [
            browser.get(f"/fits/{fit}/predict", params=ASKED | people).text
            for people in ({}, age, age | sex)
        ]
    spread = [re.findall(r'evenly over (".*")', html.unescape(page)) for page in pages]
    assert spread == [['"age", "sex"'], ['"sex"'], []]
