from threading import Event

import pytest

from metahunt_coordinator.fits import computing
from tests.federation import start_hub


@pytest.fixture
def hub(tmp_path, database_url):
    """Here, a test with a coordinator runs on each database."""
    with start_hub(tmp_path / "coordinator", database_url=database_url) as started:
        yield started


@pytest.fixture
def gate(monkeypatch):
    """Holds every fit in the state `running` until it is set."""
    opened, compute = Event(), computing.compute

    def held(*arguments):
        opened.wait(120)
        return compute(*arguments)

    monkeypatch.setattr(computing, "compute", held)
    yield opened
    opened.set()
