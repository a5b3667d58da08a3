"""The benchmarks run at their quick size. Their timings are never asserted."""

import sys

from tests.federation import ROOT
from tests.processes import finish


def run(benchmark, *arguments):
    return finish(
        [sys.executable, "-m", f"benchmarks.{benchmark}", "--quick", *arguments], cwd=ROOT
    )


def test_the_speed_benchmark_reports_each_job():
    printed = run("speed")
    assert all(
        job in printed for job in ("search, m = 100", "one_fit, m = 150", "ten times the grid")
    )
