import pytest

from tests.browsing import browser, page  # noqa: F401


@pytest.fixture
def database_url():
    """Pages are the same on each database."""
