"""Real Chromium, for the dashboard and for a site's page."""

import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.federation import absent

PATIENCE = 60_000
expect.set_options(timeout=PATIENCE)
PHONE, DESK = {"width": 360, "height": 740}, {"width": 1280, "height": 800}


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        absent("Chromium is absent: put `chromium` on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    """A tab whose test fails if a page breaks its security policy or asks another host."""
    with browser.new_context(ignore_https_errors=True) as context:
        context.set_default_timeout(PATIENCE)
        faults, tab = [], context.new_page()
        tab.on("pageerror", faults.append)
        tab.on("dialog", faults.append)
        tab.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
        local = ("http://127.0.0.1:", "https://127.0.0.1:", "file:")
        tab.on("request", lambda sent: sent.url.startswith(local) or faults.append(sent.url))
        yield tab
    assert faults == []


def inspect(page):
    """The page passes axe, and needs no sideways scrolling on a phone."""
    page.set_viewport_size(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    found = Axe().run(page)
    assert found.violations_count == 0, found.generate_report()
    page.set_viewport_size(DESK)


def sign_in(page, hub, path="/"):
    page.goto(hub.url + path)
    page.get_by_label("Token").fill(hub.token)
    page.get_by_role("button", name="Sign in").click()


def follow(page, name, heading):
    page.get_by_role("link", name=name, exact=True).first.click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(heading)


def download(page, name, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).first.click()


def fill(page, fields, within=None):
    """Type into each field, or choose from it, by its label."""
    scope = page.get_by_role("group", name=within, exact=True) if within else page
    for label, value in fields.items():
        field = scope.get_by_label(label, exact=True)
        if field.evaluate("own => own.tagName") == "SELECT":
            field.select_option(label=value)
        else:
            field.fill(value)
