import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.federation import absent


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
    with browser.new_context() as context:
        context.set_default_timeout(60_000)
        faults, tab = [], context.new_page()
        tab.on("pageerror", faults.append)
        tab.on("dialog", faults.append)
        tab.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
        local = ("http://127.0.0.1:", "file:")
        tab.on("request", lambda sent: sent.url.startswith(local) or faults.append(sent.url))
        yield tab
    assert faults == []


@pytest.fixture
def database_url():
    """Pages are the same on each database."""
