"""An admin's and an analyst's everyday steps on the dashboard."""

import base64
import csv
import re
from html import unescape

import pytest
import trustme
from playwright.sync_api import expect

from metahunt.errors import AuthenticationError, ForbiddenError
from metahunt_coordinator.server import running
from metahunt_coordinator.settings import Settings
from metahunt_site import agent
from tests.browsing import fill, follow, inspect, press
from tests.coordinator.web.test_pages import nonce, visit
from tests.federation import Client, analysis, site_content, start_hub


@pytest.fixture
def admin(hub):
    with visit(hub, hub.token) as browser:
        browser.follow_redirects, own = True, {"nonce": nonce(browser)}
        browser.send_form = lambda path, files=None, **form: browser.post(
            path, data=own | form, files=files
        )
        yield browser


def code_in(answer):
    return re.search(r"mh1_\w+", answer.text)[0]


def rows_in(text):
    return list(csv.DictReader(text.removeprefix("\ufeff").splitlines(keepends=True)))


def test_loading_an_invite_again_changes_nothing_and_no_other_session_sees_it(hub, admin, tmp_path):
    shown = admin.send_form("/invites", site="north")
    admin.send_form("/invites", site="south")
    assert code_in(admin.get(shown.url)) == code_in(shown)
    assert agent.enrol(tmp_path / "north", code_in(shown), hub.url) == "north"
    admin.send_form("/sign-out")
    admin.post("/sign-in", data={"token": hub.token, "nonce": nonce(admin)})
    assert "mh1_" not in admin.get(shown.url).raise_for_status().text


def test_an_invite_has_the_public_address_or_asks_for_one(admin, tmp_path):
    shown = admin.send_form("/invites", site="north")
    assert "Give its public address" in shown.text
    told = admin.get(shown.url, params={"address": "https://hub.test/a/"}).text
    assert ("--url https://hub.test/a<" in told, "127.0.0.1" in told) == (True, False)
    assert "as a site would type it" in admin.get(shown.url, params={"address": "a; rm"}).text
    with (
        start_hub(tmp_path / "public", public_url="https://hub.test") as hub,
        visit(hub, hub.token) as other,
    ):
        form = {"site": "north", "nonce": nonce(other)}
        assert (
            "--url https://hub.test<"
            in other.post("/invites", data=form, follow_redirects=True).text
        )


def test_cancelling_an_invite_for_a_new_key_leaves_the_site_enrolled(hub, admin):
    hub.client.publish(analysis())
    site = hub.enrol("north")
    admin.send_form("/invites", site="north", replace_key="true")
    admin.send_form("/invites/sites/north/cancel").raise_for_status()
    assert (list(hub.client.invites()), hub.client.sites()[0].revoked_at) == ([], None)
    assert hub.upload(site.release()).is_success


def test_a_file_invites_many_and_the_list_is_sorted_searched_paged_and_saved(hub, admin):
    hub.enrol("site-2")
    names = "Hospital;Mail\n" + "".join(f"Site {n};{n}@a.test\n" for n in range(1, 121))
    form = {"files": {"file": ("list.csv", names)}, "address": "https://hub.test"}
    assert "cannot be a name" in admin.send_form("/invites/many", **form).text
    made = unescape(admin.send_form("/invites/many", tidy="true", **form).text)
    invites = rows_in(base64.b64decode(re.search(r'base64,([^"]+)', made)[1]).decode())
    assert (len(invites), invites[0]["Mail"]) == (119, "1@a.test")
    assert "--url https://hub.test" in invites[0]["message"]
    assert "already enrolled: site-2" in made

    def listed(**asked):
        return re.findall(r'<th scope="row">([^<]+)', admin.get("/sites", params=asked).text)

    assert listed() + listed(page=2) == [f"site-{n}" for n in range(1, 121)]
    assert listed(search="SITE-12") == ["site-12", "site-120"]
    assert listed(only="enrolled") == ["site-2"]
    log = rows_in(admin.get("/audit", params={"only": "Site enrolled", "csv": 1}).text)
    assert [(own["Who"], own["Subject"]) for own in log] == [("site-2 (site)", "site-2")]


def test_the_audit_page_shortens_digests_and_no_name(hub, admin):
    hub.client.invite(name := "a" * 64)
    page, log = admin.get("/audit").text, rows_in(admin.get("/audit", params={"csv": 1}).text)
    assert f'<td data-head="Subject">{name}</td>' in page
    for digest in (log[-1]["Subject"], log[0]["Hash"]):
        assert len(digest) == 64
        assert f'<code title="{digest}">{digest[:12]}…</code>' in page


def test_a_colleague_is_added_given_an_analysis_and_removed(hub, admin):
    hub.client.publish(analysis())
    token = re.search(
        r'id="token"><code>([^<]+)', admin.send_form("/invites/people", name="stats").text
    )[1]
    assert "is here already" in admin.send_form("/invites/people", name="stats").text
    with Client(hub.url, token) as theirs:
        admin.send_form("/invites/people/stats", **{"a.recovery": "true"})
        assert theirs.status("recovery").name == "recovery"
        admin.send_form("/invites/people/stats")
        with pytest.raises(ForbiddenError):
            theirs.status("recovery")
        admin.send_form("/invites/people/stats", action="remove")
        with pytest.raises(AuthenticationError):
            theirs.analyses()
    assert admin.send_form("/invites/people/admin", action="remove").status_code == 409


def test_a_fits_page_is_out_of_date_exactly_when_it_is_and_answers_as_the_api_does(hub, admin):
    hub.populate(3)
    here = f"/fits/{hub.client.fit('recovery').id}"

    def warns():
        return [
            "out of date" in admin.get(own).text
            for own in (here, f"{here}/ask", "/analyses/recovery")
        ]

    assert warns() == [False] * 3
    hub.upload((late := hub.enrol("late")).release(**site_content(4)))
    assert warns() == [True] * 3
    hub.withdraw(late.withdrawal(2))
    assert warns() == [False] * 3
    hub.client.revoke_site("site-00")
    assert warns() == [True] * 3

    asked = {"subgroup": {"sex": "male", "age": {"min": 50}}, "versus": {"sex": "female"}}
    found = hub.client.summary("recovery", functional=asked)
    page = admin.get(f"{here}/ask", params={"g.1": "male", "g.0.min": "50", "v.1": "female"}).text
    shown = re.search(r"<strong>([^<]+)</strong>", page)[1].replace("\u2212", "-")
    assert float(shown) == pytest.approx(found.estimate, abs=0.01)
    assert "takes numbers" in admin.get(f"{here}/ask", params={"g.0.min": "old"}).text
    assert "between 0 and 1, such as 0.05" in admin.get(f"{here}/predict?alpha=95").text


def test_an_analyst_has_no_link_that_is_refused_and_a_wrong_address_gets_a_page(hub):
    hub.populate(1)
    hub.client.invite("late")
    with visit(hub, hub.client.issue_token("stats", analyses=["recovery"]).token) as browser:
        pages = " ".join(browser.get(own).text for own in ("/", "/sites", "/analyses/recovery"))
        links = set(map(unescape, re.findall(r'href="(/[^"#]*)', pages)))
        assert {browser.get(own).status_code for own in links} == {200}
        assert "Only an admin sees" in browser.get("/audit").text
        lost = browser.get("/nowhere", headers={"accept": "text/html"})
        assert (lost.status_code, "<h1>There is no such page" in lost.text) == (404, True)
        assert browser.get("/nowhere").json()["code"] == "not_found"


def test_the_pages_work_under_a_prefix_with_tls_across_two_servers(page, postgres_url, tmp_path):
    certificate = trustme.CA().issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(both := tmp_path / "tls.pem")
    settings = Settings(tls_cert=both, tls_key=both, path_prefix="/hub", database_url=postgres_url)
    with (
        running(tmp_path / "home", 0, settings) as one,
        running(tmp_path / "home", 0, settings) as other,
    ):
        page.goto(f"{one.url}/sites")
        fill(page, {"Token": one.admin_token_file.read_text().strip()})
        press(page, "Sign in")
        fill(page, {"Name": "north"})
        page.get_by_role("button", name="Make an invite").dblclick()
        code = page.locator("pre").last.text_content()
        page.goto(f"{other.url}/invites/sites/north")
        assert page.locator("pre").last.text_content() == code
        assert {own["secure"] for own in page.context.cookies()} == {True}
        follow(page, "Audit log", "Audit log")
        expect(page.get_by_role("cell", name="Site invited")).to_have_count(1)
        follow(page, "Colleagues", "Colleagues")
        fill(page, {"Name": "stats"})
        press(page, "Add")
        inspect(page)
        follow(page, "Colleagues", "Colleagues")
        inspect(page)
        page.goto(f"{other.url}/invites/many")
        inspect(page)
        page.context.close()  # a server cannot close a TLS connection whose browser stays silent
