"""Other processes: the same numbers, whatever becomes of them, and none left behind."""

import multiprocessing
import operator
import os
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from filelock import FileLock
from joblib.externals import loky
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from metahunt import MetaHunt
from metahunt.errors import MetaHuntError
from metahunt.method.evaluation import capacity, refitted
from metahunt.method.sites.threads import one_thread
from metahunt.support import processes
from metahunt.support.processes import in_order
from tests.method.evaluation.chores import Chore, wait_for_file
from tests.method.sites import simulate, with_errors
from tests.processes import finish

ROOT = Path(__file__).parents[3]


@pytest.fixture
def assistants(monkeypatch):
    """Any evaluation gets one assistant. Returns the size of each pool that was made."""
    sizes, make = [], loky.ProcessPoolExecutor

    def recorded(count, **options):
        sizes.append(count)
        return make(count, **options)

    monkeypatch.setattr(refitted, "SECONDS_FOR_A_PROCESS", 1e-12)
    monkeypatch.setattr(refitted, "room_for_processes", lambda _: 2)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", recorded)
    before = set(multiprocessing.active_children())
    yield sizes
    assert set(multiprocessing.active_children()) <= before


def shared(work, items, progress=iter):
    return in_order(work, [(item,) for item in items], 2, progress, is_repeatable=True)


@pytest.mark.slow
def test_an_evaluation_is_the_same_to_the_last_digit_with_an_assistant(
    assistants, monkeypatch, tmp_path
):
    model = MetaHunt().fit(**with_errors(6, every=2)[0])

    def held_back(work, *given, **options):
        return in_order(Chore(tmp_path, work=work), *given, **options)

    monkeypatch.setattr(refitted, "in_order", held_back)
    together = model.evaluate(0.3, None)
    monkeypatch.setattr(refitted, "SECONDS_FOR_A_PROCESS", 1e12)
    for name, ends in model.evaluate(0.3, None).predicted.items():
        assert_array_equal(together.predicted[name], ends)
    assert assistants == [1]


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["crashes", "hangs", "fails"])
def test_the_caller_does_what_an_assistant_does_not_deliver(assistants, tmp_path, fate):
    assert shared(Chore(tmp_path, fate), range(6)) == [0, 1, 4, 9, 16, 25]
    assert assistants == [1]


@pytest.mark.slow
@pytest.mark.usefixtures("assistants")
def test_the_caller_works_alone_where_no_process_can_start(monkeypatch, tmp_path):
    shared(abs, [1, 2])  # the trackers of semaphores start once, and need the real interpreter
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert shared(abs, [-1, -2, -3]) == [1, 2, 3]
    monkeypatch.setattr(processes, "Pipe", lambda duplex: (tmp_path / "absent").open())
    assert in_order(abs, [(-1,), (-2,)], 2) == [1, 2]


@pytest.mark.slow
@pytest.mark.usefixtures("assistants")
def test_an_error_or_an_early_stop_ends_the_assistant(tmp_path):
    def interrupted(tasks):
        wait_for_file(tmp_path / "begun")
        assert multiprocessing.active_children()
        raise KeyboardInterrupt

    with pytest.raises(ValueError, match="not in range"):
        shared(chr, [1, 2, -1, 3])
    with pytest.raises(KeyboardInterrupt):
        shared(Chore(tmp_path, "hangs"), range(9), interrupted)


@pytest.mark.slow
@pytest.mark.usefixtures("assistants")
def test_work_that_is_done_only_once_keeps_its_order_and_its_failures():
    assert in_order(operator.floordiv, [(6, 1), (6, 2), (6, 3)], 2) == [6, 3, 2]
    with pytest.raises(ZeroDivisionError):
        in_order(operator.floordiv, [(6, 0), (6, 2)], 2)
    with pytest.raises(MetaHuntError, match="fewer jobs"):
        in_order(os._exit, [(3,), (3,)], 2)


@pytest.mark.slow
def test_an_unguarded_script_runs_once_and_its_processes_have_one_thread(tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit")  # in the working folder
    (script := tmp_path / "scripts/unguarded.py").parent.mkdir()
    script.write_text(
        "import os\nfrom metahunt.support.processes import in_order\nprint('once')\n"
        "print(*in_order(os.getenv, [('OPENBLAS_NUM_THREADS',)] * 2, 2))"
    )
    outside = {"cwd": tmp_path, "env": os.environ | {"OPENBLAS_NUM_THREADS": "2"}}
    assert finish([sys.executable, script], **outside) == "once\n1 1\n"


@pytest.mark.slow
def test_an_assistant_ends_in_the_middle_of_its_work_when_its_caller_is_killed(tmp_path):
    script = (
        "import pathlib, sys\n"
        "from metahunt.support.processes import in_order\n"
        "from tests.method.evaluation.chores import Chore\n"
        "chore = Chore(pathlib.Path(sys.argv[1]), 'hangs')\n"
        "in_order(chore, [(1,), (2,)], 2, lambda _: input(), is_repeatable=True)"
    )
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE) as caller:
        wait_for_file(tmp_path / "begun")
        caller.kill()
    with FileLock(tmp_path / "alive", timeout=30):
        assert caller.returncode != 0


@pytest.mark.slow
def test_a_short_evaluation_and_a_users_own_function_start_no_process(assistants, monkeypatch):
    model = MetaHunt("paper", n_bases=2).fit(*simulate(6))
    model.evaluate(functional=lambda values: values.max())
    monkeypatch.setattr(refitted, "SECONDS_FOR_A_PROCESS", 60)
    model.evaluate()
    assert assistants == []


@pytest.mark.parametrize(
    ("files", "mebibytes"),
    [
        ({}, 8192),
        ({"memory.max": "max"}, 8192),
        ({"memory.max": 2**30}, 1024),
        ({"jobs/memory.max": 2**29, "jobs/7/memory.max": "max"}, 512),
        ({"memory/old/memory.limit_in_bytes": 2**31}, 2048),
        ({"memory/memory.limit_in_bytes": 2**63}, 8192),
    ],
)
def test_memory_is_what_is_available_within_any_enclosing_limit(tmp_path, files, mebibytes):
    texts = {f"sys/fs/cgroup/{name}": f"{limit}\n" for name, limit in files.items()} | {
        "proc/meminfo": "MemTotal:  16777216 kB\nMemAvailable:   8388608 kB\n",
        "proc/self/cgroup": "4:memory:/old\n1:cpu,cpuacct:/\n0::/jobs/7\n",
    }
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert capacity.usable_memory(str(tmp_path)) == mebibytes * 2**20


def test_processes_are_limited_by_cores_and_by_half_of_the_memory(monkeypatch):
    monkeypatch.setattr(capacity, "usable_memory", lambda: 1000)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert [capacity.room_for_processes(each) for each in (1, 150, 2000)] == [8, 3, 1]


def test_the_limit_on_threads_lasts_until_its_last_holder_leaves():
    def threads():
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with threadpool_limits(2):
        before, first, second = threads(), one_thread(), one_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() <= {1}
        assert threads() == before
