import pytest

from tests.federation import start_hub


@pytest.fixture
def hub(tmp_path, database_url):
    """Here, a test with a coordinator runs on each database."""
    with start_hub(tmp_path / "coordinator", database_url=database_url) as started:
        yield started
