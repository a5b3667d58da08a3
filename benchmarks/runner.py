"""Runs a study's tasks in parallel, and keeps each result so that a stopped study can go on."""

import argparse
import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from metahunt.method.fitting import ALGORITHM_VERSION
from metahunt.support.files import write_atomically
from metahunt.support.processes import in_order

Result = dict[str, Any]


@dataclass(frozen=True)
class Study:
    out: Path
    quick: bool
    jobs: int

    def run(
        self, name: str, task: Callable[..., Result], keys: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        """Return `task(*key)` for each key. A result is a mapping of arrays."""
        paths = {key: self.path(name, *key) for key in keys}
        waiting = [(path, task, key) for key, path in paths.items() if not path.exists()]
        if waiting:
            bar = partial(track, description=name, console=Console(stderr=True))
            in_order(_keep, waiting, self.jobs, bar)
        return [load(path) for path in paths.values()]

    def path(self, name: str, *key: Any) -> Path:
        return (
            self.out
            / f"kept-for-algorithm-{ALGORITHM_VERSION}"
            / name
            / f"{'-'.join(map(str, key))}.npz"
        )


def load(path: Path) -> Result:
    with np.load(path) as archive:
        return dict(archive)


def parse_study(description: str | None, data: str | None = None) -> tuple[Study, Path]:
    """Return the study, and the folder that holds its `data` files, if it has any."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("folder", type=Path, help=f"the folder with {data}")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="for all results")
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    given = parser.parse_args()
    out = given.out / "quick" if given.quick else given.out
    out.mkdir(parents=True, exist_ok=True)
    return Study(out, given.quick, given.jobs), getattr(given, "folder", Path())


def _keep(path: Path, task: Callable[..., Result], key: tuple[Any, ...]) -> None:
    # Thousands of fits would repeat the same few warnings.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        result = task(*key)
    buffer = io.BytesIO()
    np.savez(buffer, **result)
    write_atomically(path, buffer.getvalue(), private=False)
