import pytest

from tests.cli.conftest import metahunt as metahunt


@pytest.fixture
def consortium(hub, tmp_path):
    from tests.totals.consortium import Consortium

    return Consortium(hub, tmp_path)
