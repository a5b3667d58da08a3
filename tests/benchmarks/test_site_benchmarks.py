"""The site's benchmarks run at their quick size. Their timings are never asserted."""

import pytest

from benchmarks import tenfold
from tests.federation import ROOT
from tests.processes import WarmPython, finish


def run(benchmark, out, *arguments):
    command = [WarmPython(), "-m", f"benchmarks.{benchmark}", "--quick", "--jobs", 1]
    return finish([*command, "--out", out, *arguments], cwd=ROOT)


def test_the_scale_benchmark_prepares_both_estimands_and_times_both_refusals(tmp_path):
    printed = run("site_scale", tmp_path)
    assert all(f"| {row} | " in printed for row in ("mean", "cate", "over 1 GiB", "10,001 columns"))


@pytest.mark.study
def test_the_privacy_study_attacks_every_learner_and_every_epsilon(manylabs, tmp_path):
    printed = run("manylabs.privacy", tmp_path, manylabs)
    counts = {"spline": 2, "linear": 2, "forest": 2, "boosting": 2, "causal-forest": 1, "ε = 1": 4}
    assert {row: printed.count(f"\n| {row} | ") for row in counts} == counts
    assert "nan" not in printed


@pytest.mark.study
def test_the_tenfold_benchmark_times_each_case(tmp_path):
    printed = run("tenfold", tmp_path)
    assert all(f" {grows} | " in printed for grows in tenfold.CASES)
