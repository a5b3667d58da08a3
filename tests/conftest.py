import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.federation import start_hub

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_ambient_coordinator(monkeypatch):
    """A developer's own settings must never point a test at a real coordinator."""
    for name in list(os.environ):
        if name.startswith("METAHUNT_") and not name.startswith("METAHUNT_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture
def hub(tmp_path):
    """A real coordinator on loopback, with nothing in it."""
    with start_hub(tmp_path / "coordinator") as started:
        yield started


@pytest.fixture(scope="session")
def manylabs():
    folder = os.environ.get("METAHUNT_TEST_MANYLABS")
    if folder and Path(folder, "wide.csv").exists():
        return Path(folder).resolve()
    reason = "Many Labs 1 is absent: set METAHUNT_TEST_MANYLABS to the folder that holds wide.csv"
    return (pytest.fail if os.environ.get("METAHUNT_TEST_NO_SKIPS") else pytest.skip)(reason)
