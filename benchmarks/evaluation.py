"""`--evaluate` and `verify` beside release 0.1.0, as the commands that a user types.

Run from the root of a full clone, on a quiet machine: python -m benchmarks.evaluation
Both versions work on the hospitals of the release's demo. The release knows no error curves, so
today's fits with them are set beside its fits of as many sites without.
"""

import argparse
import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.reporting import print_table
from benchmarks.speed import simulate
from metahunt.support.processes import ONE_THREAD

RELEASE = "8ba0046a3c9ab27515433a298f6b1da472df7d78"
SOURCES = ("shared", "coordinator", "site_agent", "services")
ROOT = Path(__file__).parents[1]
TARGET_RATIO = 3
FIT, VERIFY, OFFLINE = "analysis fit --evaluate", "verify", "offline --evaluate"


@dataclass(frozen=True)
class Timed:
    """`rmse` is that of the evaluation, if the command printed one."""

    seconds: float
    rmse: float | None


@dataclass(frozen=True)
class Version:
    root: Path
    one_thread: bool

    @property
    def environment(self) -> dict[str, str]:
        ambient = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("METAHUNT_") and name not in ONE_THREAD
        }
        path = os.pathsep.join(str(self.root / folder) for folder in SOURCES)
        threads = ONE_THREAD if self.one_thread else {}
        return ambient | threads | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}

    def run(self, *words: object) -> str:
        done = subprocess.run(_command(*words), env=self.environment, capture_output=True)
        if done.returncode:
            sys.exit(done.stderr.decode())
        return done.stdout.decode()

    def timed(self, *words: object) -> Timed:
        started = time.perf_counter()
        printed: dict[str, Any] = json.loads(self.run(*words, "--json"))
        seconds = time.perf_counter() - started
        if words[0] == "verify":
            if not printed["recomputed"]:
                sys.exit("verify did not run the fit again.")
            return Timed(seconds, None)
        fit = printed["fit"] if words[0] == "offline" else printed
        return Timed(seconds, fit["evaluation"]["scores"]["metahunt"]["rmse"])

    def demo_home(self, n_sites: int, out: Path) -> Path:
        self.run("demo", "--sites", n_sites, "--out", out)
        return next(out.rglob("admin.token")).parent

    @contextmanager
    def serving(self, home: Path) -> Iterator[list[object]]:
        """Yield the flags that lead a command to this coordinator."""
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]
        command = _command("coordinator", "serve", "--home", home, "--port", port)
        with (
            (log := home.with_suffix(".log")).open("w") as file,
            subprocess.Popen(command, env=self.environment, stderr=file) as server,
        ):
            try:
                while "Serving at" not in log.read_text():
                    if server.poll() is not None:
                        sys.exit(log.read_text())
                    time.sleep(0.1)
                yield ["--url", f"http://127.0.0.1:{port}", "--token-file", home / "admin.token"]
            finally:
                server.terminate()

    def fit_and_export(self, home: Path, bundle: Path) -> Timed:
        with self.serving(home) as connection:
            fit = self.timed("analysis", "fit", "recovery", "--evaluate", *connection)
            self.run("analysis", "export", "recovery", "--out", bundle, *connection)
        return fit


def _command(*words: object) -> list[str]:
    return [sys.executable, "-m", "metahunt_cli", *map(str, words)]


def unpack_release(folder: Path, commit: str = RELEASE) -> Path:
    sources = subprocess.check_output(["git", "-C", ROOT, "archive", commit, *SOURCES])
    with tarfile.open(fileobj=io.BytesIO(sources)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def measure(folder: Path, n_sites: int, one_thread: bool) -> dict[str, tuple[Timed, Timed]]:
    """Return the release's time and today's, for each command."""
    old, new = Version(unpack_release(folder / "release"), one_thread), Version(ROOT, one_thread)
    home = old.demo_home(n_sites, folder / "plain")
    upgraded = Path(shutil.copytree(home, folder / "upgraded"))
    with_curves = new.demo_home(n_sites, folder / "curves")
    tables = folder / "W.csv", folder / "F.csv"
    for file, table in zip(tables, simulate(n_sites, 200), strict=True):
        pd.DataFrame(table).add_prefix(file.stem).to_csv(file, index=False)

    fit = old.fit_and_export(home, bundle := folder / "release.zip")
    verified = old.timed("verify", bundle)
    offline = "offline", *tables, "--evaluate"
    return {
        FIT: (fit, new.fit_and_export(upgraded, folder / "today.zip")),
        VERIFY: (verified, new.timed("verify", bundle)),
        OFFLINE: (old.timed(*offline), new.timed(*offline)),
        f"{FIT}, error curves": (
            Timed(fit.seconds, None),
            new.fit_and_export(with_curves, folder / "curves.zip"),
        ),
        f"{VERIFY}, error curves": (verified, new.timed("verify", folder / "curves.zip")),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 sites, and no verdict on speed")
    parser.add_argument(
        "--one-thread",
        action="store_true",
        help="set OMP_NUM_THREADS=1, which spares the release its threads' waiting; no verdict",
    )
    asked = parser.parse_args()
    n_sites = 5 if asked.quick else 40
    with TemporaryDirectory() as folder:
        results = measure(Path(folder), n_sites, asked.one_thread)
    ratios = {name: old.seconds / new.seconds for name, (old, new) in results.items()}
    gaps = {
        name: abs(new.rmse / old.rmse - 1)
        for name, (old, new) in results.items()
        if old.rmse and new.rmse
    }
    print_table(
        f"Seconds for {n_sites} sites, on {os.cpu_count()} cores",
        ["command", "0.1.0", "today", "times as fast", "RMSE differs by"],
        [
            [
                name,
                *(f"{x:.1f}" for x in (old.seconds, new.seconds, ratios[name])),
                f"{gaps[name]:.0e}" if name in gaps else "",
            ]
            for name, (old, new) in results.items()
        ],
    )
    if max(gaps.values()) > 1e-6:
        sys.exit("The two versions disagree.")
    if not (asked.quick or asked.one_thread) and min(ratios.values()) < TARGET_RATIO:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
