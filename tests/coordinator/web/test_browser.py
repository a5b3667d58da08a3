"""The dashboard and the report in real Chromium."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect

from metahunt_site import agent
from tests.browsing import download, follow, inspect, sign_in
from tests.federation import AGES, TARGET, analysis, site_content


def test_an_analyst_goes_from_signing_in_to_a_report(page, hub, tmp_path):
    page.goto(hub.url)
    inspect(page)
    sign_in(page, hub)
    expect(page.get_by_role("link", name="Write an analysis")).to_be_visible()
    inspect(page)

    hub.populate(12)
    hub.enrol("slow")
    page.reload()
    inspect(page)
    follow(page, "recovery", "recovery")
    expect(page.get_by_text("12 of 13 sites")).to_be_visible()
    expect(page.get_by_role("row", name="slow enrolled")).to_be_visible()
    inspect(page)

    page.get_by_role("button", name="Start a fit").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Results of recovery")
    expect(page.get_by_text("fitted again without each of 12 sites")).to_be_visible()
    expect(page.locator("[role=img] > svg")).to_have_count(9)
    expect(page.locator(".counts")).to_contain_text("12 sites about 1,800 people")
    expect(page.locator("#summary")).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("img", name="By sex")).to_contain_text("female")
    inspect(page)
    sites = pd.read_csv(download(page, "Sites as CSV", tmp_path), index_col="site")
    own = site_content(3)
    assert sites.loc["site-03", ["left_out_of", "left_out_alpha"]].tolist() == ["the average", 0.1]
    assert sites.loc["site-03", "beds"] == own["covariates"]["beds"]
    assert sites.loc["site-03", "average"] == pytest.approx(sum(own["values"]) / 8)
    others = sites["average"].drop("site-03").mean()
    assert sites.loc["site-03", "overall_without"] == pytest.approx(others)

    follow(page, "Predict for a new site", "Predict")
    page.get_by_label("setting").select_option("rural")
    page.get_by_label("beds").fill("150")
    page.get_by_label("mean_age").fill("52")
    page.get_by_role("button", name="Predict").click()
    (mean,) = hub.client.predict("recovery", TARGET, 0.1, "mean").predictions
    (curve,) = hub.client.predict("recovery", TARGET, 0.1).predictions
    expect(page.locator(".headline")).to_contain_text("90% interval")
    shown = float(page.locator(".headline").inner_text().split()[0])
    assert shown == pytest.approx(mean.estimate, abs=0.005)
    expect(page.locator("[role=img] > svg")).to_have_count(3)
    inspect(page)
    table = pd.read_csv(download(page, "Download as CSV", tmp_path))
    assert table["upper"].tolist() == pytest.approx([mean.upper, *curve.upper])
    report = download(page, "Report with this prediction", tmp_path)

    page.get_by_label("beds").fill("9000")
    page.get_by_label("Interval").select_option(label="95%")
    page.get_by_role("button", name="Predict").click()
    expect(page.get_by_text("Choose a lower level")).to_contain_text("19 sites")
    expect(page.get_by_text("outside the range of the sites")).to_be_visible()

    page.goto(report.as_uri())
    expect(page.get_by_role("region", name="Predictions")).to_contain_text(str(shown))
    inspect(page)
    printed = page.pdf(prefer_css_page_size=True)
    assert 3 <= printed.count(b"/Type /Page\n") <= 5
    size = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", printed).groups()
    assert list(map(float, size)) == pytest.approx([595, 842], abs=1)  # A4, in points


def test_an_admin_invites_and_revokes_by_keyboard_alone(page, hub, tmp_path):
    def press(name):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent").strip() == name:
                with page.expect_navigation():
                    return page.keyboard.press("Enter")
        pytest.fail(f"the Tab key does not reach {name}")

    page.goto(f"{hub.url}/sites")
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type(hub.token)
    press("Sign in")
    for _ in range(9):  # the skip link, the name, five sections, "Sign out", and the field
        page.keyboard.press("Tab")
    page.keyboard.type("st-mary")
    press("Make an invite")
    inspect(page)
    agent.enrol(tmp_path / "site", page.locator("pre").last.text_content().split()[3], hub.url)

    press("Back to the sites")
    inspect(page)
    press("Revoke st-mary")
    inspect(page)
    press("Revoke st-mary")
    expect(page.get_by_role("row", name="st-mary revoked")).to_be_visible()
    press("Audit log")
    expect(page.get_by_role("row").nth(1)).to_contain_text("st-mary")
    inspect(page)
    (cookie,) = page.context.cookies(hub.url)
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Lax")
    assert hub.token not in cookie["value"]
    press("Sign out")
    page.goto(f"{hub.url}/audit")
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_typed_names_stay_text_everywhere(page, hub, tmp_path):
    markup, money, formula = '"><script>alert(1)</script>', "$a_{ or $", "=1+1"
    hub.client.publish(
        analysis(
            outcome={"column": money},
            features={markup: {}, "sex": {"levels": [formula, money]}},
            covariates={markup: {"levels": [formula, markup]}, "alpha": {}},
            grid={"points": {markup: AGES * 2, "sex": [formula] * 4 + [money] * 4}},
        )
    )
    for number in range(6):
        covariates = {markup: [formula, markup][number % 2], "alpha": number}
        content = site_content(number) | {"covariates": covariates}
        hub.upload(hub.enrol(f"site-{number}").release(**content)).raise_for_status()
    sign_in(page, hub, f"/fits/{hub.client.fit('recovery').id}")
    expect(page.get_by_role("img", name=f"By {markup}", exact=True)).to_contain_text(markup)
    expect(page.get_by_role("img", name="Left-out sites")).to_contain_text(money)

    follow(page, "Predict for a new site", "Predict")
    page.get_by_label(markup, exact=True).select_option(formula)
    page.get_by_label("Alpha", exact=True).fill("2")
    page.get_by_role("button", name="Predict").click()
    table = pd.read_csv(download(page, "Download as CSV", tmp_path))
    assert set(table[markup]) == {f"'{formula}"}
    assert set(table["sex"].dropna()) == {f"'{formula}", money}
    page.goto(download(page, "Report with this prediction", tmp_path).as_uri())
    expect(page.get_by_role("columnheader", name=markup)).to_be_visible()
    assert page.locator("script").count() == 0


def test_a_running_fit_shows_how_far_its_evaluation_is(page, hub, gate):
    hub.populate(5)
    sign_in(page, hub, f"/fits/{hub.client.start_fit('recovery', method='paper').id}")
    expect(page.get_by_role("status")).to_contain_text("running")
    expect(page.get_by_text("The evaluation has left out")).to_be_hidden()
    hub.sql("UPDATE fits SET sites_evaluated = 2, sites_to_evaluate = 5")
    expect(page.get_by_text("The evaluation has left out 2 of 5 sites")).to_be_visible()
    expect(page.get_by_role("progressbar")).to_have_attribute("value", "2")
    gate.set()
