import pytest

from metahunt_site import agent
from tests.federation import analysis, patients


@pytest.fixture
def data(tmp_path):
    patients().to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv"


@pytest.fixture
def home(hub, tmp_path):
    """The home of the site "north", enrolled with a coordinator that has published an analysis."""
    hub.client.publish(analysis())
    agent.enrol(tmp_path / "north", hub.client.invite("north").code, hub.url)
    return tmp_path / "north"
