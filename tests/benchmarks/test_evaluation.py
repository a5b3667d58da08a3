"""The benchmark of `--evaluate` runs at its quick size. Its timings are never asserted."""

import pytest

from tests.federation import ROOT, absent
from tests.processes import WarmPython, finish


@pytest.mark.study
@pytest.mark.history
def test_it_times_each_command_in_both_versions_and_they_agree():
    if not (ROOT / ".git").exists():
        absent("git history is absent: the release needs a full clone")
    printed = finish(
        [WarmPython(), "-m", "benchmarks.evaluation", "--quick", "--one-thread"], cwd=ROOT
    )
    commands = ("analysis fit --evaluate", "verify", "offline --evaluate", "verify, error curves")
    assert all(f"| {command} | " in printed for command in commands)
