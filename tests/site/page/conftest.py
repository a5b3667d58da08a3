import re
from contextlib import contextmanager
from html.parser import HTMLParser

import httpx
import pytest

from metahunt_site_page.server import running
from tests.browsing import browser, page  # noqa: F401


class Fields(HTMLParser):
    """What a browser would send from a page's forms."""

    def __init__(self, text):
        super().__init__()
        self.found, self.select = {}, None
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        own = dict(attrs)
        if tag == "input" and (own.get("type") != "checkbox" or "checked" in own):
            self.found[own["name"]] = own.get("value", "")
        elif tag == "select":
            self.select = own["name"]
        elif tag == "option" and ("selected" in own or self.select not in self.found):
            self.found[self.select] = own["value"]


class Operator(httpx.Client):
    def submit(self, shown, path=None, **changes):
        return self.post(path or shown.url.path, data=Fields(shown.text).found | changes)


def faults(answer):
    return re.findall(r'id="([^"]+)-help"><span class="fault">', answer.text)


@contextmanager
def operating(home):
    with (
        running(home) as address,
        Operator(trust_env=False, follow_redirects=True, timeout=120) as own,
    ):
        own.base_url, own.address = address.url.partition("/?")[0], address
        own.get(address.url).raise_for_status()
        yield own


@pytest.fixture
def operator(home):
    with operating(home) as own:
        yield own
