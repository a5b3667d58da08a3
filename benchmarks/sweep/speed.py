"""A fit's time and predictions a second, beside release 0.2.0: python -m benchmarks.sweep.speed

Run from the root of a full clone, on a quiet machine. Both versions serve the same releases.
"""

import argparse
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.evaluation import ROOT, Version, unpack_release
from benchmarks.reporting import print_table
from benchmarks.sweep.studies import Shape, simulate
from metahunt import Client

RELEASE = "b7f18acb6ef9ae1ae58454f40f1d249c56db8a0d"
MOST_FIT_TIME, LEAST_PREDICTIONS = 2, 0.8
_ROUNDS, _REQUESTS = 5, 40


def rehearsed_by(version: Version, shape: Shape, folder: Path) -> tuple[Path, dict[str, Any]]:
    """Return the coordinator's home, and one of the study's people."""
    trial = simulate(shape, np.random.default_rng(0))
    lines = ['name = "sweep"', 'estimand = "mean"', "uncertainty = true"]
    lines += ['outcome = { column = "y", levels = ["0", "1"] }', 'covariates.mean.mean_of = "x0"']
    lines += [
        f"features.{name}.{key} = {value}"
        for name, own in trial.features.items()
        for key, value in own.items()
    ]
    folder.mkdir()
    (folder / "analysis.toml").write_text("\n".join(lines))
    trial.people.to_csv(folder / "people.csv", index=False)
    version.run("rehearse", folder / "analysis.toml", folder / "people.csv", "--out", folder)
    (person,) = trial.people[list(trial.features)][:1].to_dict("records")
    return folder / "rehearsal/coordinator", dict(person) | {"x0": trial.scales["x0"][0]}  # type: ignore[return-value]


def tasks(client: Client, person: dict[str, Any]) -> Iterator[tuple[str, Callable[[], object]]]:
    random = np.random.default_rng(0)

    def predicting(functional: Any, spread: float) -> Callable[[], object]:
        return lambda: [
            client.predict("sweep", {"mean": person["x0"] + spread * shift}, 0.2, functional)
            for shift in random.standard_normal(_REQUESTS)
        ]

    yield "a fit", lambda: client.fit("sweep")
    yield "means, one target", predicting("mean", 0)
    yield "means, new targets", predicting("mean", 1)
    yield "`at`, one target", predicting({"at": person}, 0)
    yield "`at`, new targets", predicting({"at": person}, 1)


def measure(folder: Path, shape: Shape, rounds: int) -> dict[str, tuple[float, float]]:
    """Return the release's and today's seconds for each task: the best of rounds taken in turn."""
    old, new = Version(unpack_release(folder / "release", RELEASE), True), Version(ROOT, True)
    home, person = rehearsed_by(old, shape, folder / "study")
    homes = home, Path(shutil.copytree(home, folder / "upgraded"))
    seconds: dict[str, list[list[float]]] = {}
    with ExitStack() as stack:
        clients = []
        for version, own in zip((old, new), homes, strict=True):
            url = str(stack.enter_context(version.serving(own))[1])
            clients.append(
                stack.enter_context(Client(url, (own / "admin.token").read_text().strip()))
            )
        each = [list(tasks(client, person)) for client in clients]
        for pair in list(zip(*each, strict=True)) * rounds:
            for place, (name, task) in enumerate(pair):
                started = time.perf_counter()
                task()
                seconds.setdefault(name, [[], []])[place].append(time.perf_counter() - started)
    return {name: (min(theirs), min(ours)) for name, (theirs, ours) in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8 sites, and no verdict on speed")
    is_quick, rows, is_slow = parser.parse_args().quick, [], False
    for n_sites, n_features in [(8, 4)] if is_quick else [(30, 4), (100, 13)]:
        with TemporaryDirectory() as folder:
            shape = Shape("rare risk", 0.07, n_features, [400] * n_sites)
            found = measure(Path(folder), shape, 1 if is_quick else _ROUNDS)
        for name, (theirs, ours) in found.items():
            rows.append(
                [n_sites, n_features, name, f"{theirs:.3f}", f"{ours:.3f}", f"{ours / theirs:.2f}"]
            )
            is_slow |= ours / theirs > (MOST_FIT_TIME if name == "a fit" else 1 / LEAST_PREDICTIONS)
    header = ["sites", "features", "task", "0.2.0", "today", "times as long"]
    print_table(f"Seconds for a fit, or for {_REQUESTS} predictions", header, rows)
    if is_slow and not is_quick:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
