import os

import pytest

from tests.federation import ROOT
from tests.processes import WarmPython, finish


@pytest.mark.study
def test_the_load_benchmark_loses_nothing_on_either_database(new_postgres):
    server = os.environ["METAHUNT_TEST_DATABASE_URL"]
    command = [WarmPython(), "-m", "benchmarks.load", "--quick", "--postgres", server]
    printed = finish(command, cwd=ROOT)
    assert "| acknowledged and stored, with no error | 50 | 50 |" in printed
    assert all(row in printed for row in ("at most 12", "at least 0.25", "while a fit runs"))
