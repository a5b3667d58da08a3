"""Speed beside the R package's, and growth with size. One thread each.

Run from the repository's root: python -m benchmarks.speed
"""

import argparse
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.paper_design import bases, draw_sites
from metahunt import MetaHunt, MetaHuntWarning
from metahunt.support.arrays import Array

TARGET_RATIO = 30
DEFAULT_TARGET_RATIO = 10
MOST_GIB = 2


def simulate(n_sites: int, n_points: int) -> tuple[Array, Array]:
    """The paper's sites, with noise in place of a learner's error."""
    random = np.random.default_rng(0)
    covariates, weights = draw_sites(n_sites, random)
    functions = random.normal(0, 0.5, (n_sites, n_points))
    functions += weights @ bases(random.normal(0, 5, n_points))
    return covariates, functions


def search(W: Array, F: Array, folds: Array | None = None) -> Array:
    """Choose K from 2 to 10, fit, and cross-calibrate."""
    return MetaHunt("paper").fit(W, F, folds=folds).predict_interval(W[:5]).upper


def one_fit(W: Array, F: Array, folds: Array | None = None) -> Array:
    return MetaHunt("paper", n_bases=4, conformal="none").fit(W, F).predict(W[:5])


def default(W: Array, F: Array) -> Array:
    return MetaHunt().fit(W, F).predict_interval(W[:5]).upper


def seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median processor time on one thread."""
    times = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=MetaHuntWarning):
        for _ in range(repeats):
            started = time.process_time()
            work()
            times.append(time.process_time() - started)
    return float(np.median(times))


def peer_is_installed() -> bool:
    if not shutil.which("Rscript"):
        return False
    return not subprocess.run(
        ["Rscript", "-e", "library(MetaHunt)"], capture_output=True
    ).returncode


def compare(job: Callable[..., Array], n_sites: int, n_points: int, with_peer: bool) -> bool:
    """Time one job in both. They share the folds and must agree, so neither does less work."""
    W, F = simulate(n_sites, n_points)
    label = f"{job.__name__}, m = {n_sites:,}, G = {n_points:,}:"
    if not with_peer:
        print(
            f"{label} {seconds(partial(job, W, F), 5):.3f} s; not compared, R cannot load MetaHunt"
        )
        return True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "W.csv", W, delimiter=",")
        np.savetxt(folder / "F.csv", F, delimiter=",")
        printed = subprocess.check_output(
            ["Rscript", Path(__file__).with_name("peer.R"), job.__name__, folder],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            text=True,
        )
        folds, expected = np.loadtxt(folder / "folds.txt"), np.loadtxt(folder / "result.txt")
    theirs, blas = printed.splitlines()[-2:]
    ours = seconds(partial(job, W, F, folds), 5)
    ratio, gap = float(theirs) / ours, np.abs(job(W, F, folds) - expected).max() / F.std()
    print(
        f"{label} {ours:.3f} s against R's {float(theirs):.1f} s ({Path(blas).name}), {ratio:.0f} "
        f"times as fast; the results differ by {gap:.0e} of the functions' spread"
    )
    met = bool(ratio >= TARGET_RATIO and gap < 1e-3)
    if job is search:
        blended = seconds(partial(default, W, F), 5)
        print(
            f"the default on the same: {blended:.3f} s, {float(theirs) / blended:.0f} times as fast"
        )
        met &= float(theirs) / blended >= DEFAULT_TARGET_RATIO
    return met


def _time_and_memory(job: Callable[..., Array], n_sites: int, n_points: int) -> tuple[float, float]:
    taken = seconds(partial(job, *simulate(n_sites, n_points)), 1 if n_sites > 1000 else 5)
    unit = 1 if sys.platform == "darwin" else 1024
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def growth(job: Callable[..., Array], many_sites: int, n_points: int) -> bool:
    """Run the whole search at large sizes, each in a new process so that its peak is its own."""
    sizes = [(many_sites, n_points), (100, 10 * n_points), (100, 100 * n_points)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.starmap(partial(_time_and_memory, job), sizes, chunksize=1)
    for (m, G), (taken, peak) in zip(sizes, results, strict=True):
        print(f"{job.__name__}, m = {m:,}, G = {G:,}: {taken:.2f} s, peak {peak:.2f} GiB")
    ratio = results[2][0] / results[1][0]
    print(f"ten times the grid takes {ratio:.1f} times as long")
    return ratio <= 10 and all(peak < MOST_GIB for _, peak in results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small sizes, with no R and no verdict"
    )
    quick = parser.parse_args().quick
    shrink, with_peer = (20, False) if quick else (1, peer_is_installed())
    met = [
        compare(search, 100, 1000 // shrink, with_peer),
        compare(one_fit, 3000 // shrink, 1000 // shrink, with_peer),
        *(growth(job, 10_000 // shrink, 1000 // shrink) for job in (search, default)),
    ]
    if not (quick or all(met)):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
