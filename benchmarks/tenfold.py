"""Time and memory at a usual size and at ten times that: python -m benchmarks.tenfold"""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd
import tomlkit

from benchmarks.processes import METAHUNT, Cost, cost_of, peak_so_far, serving
from benchmarks.reporting import print_table
from benchmarks.runner import parse_study
from metahunt import Client
from metahunt_rehearsal.federation.agents import Member, enrol_trustee, run_agents
from metahunt_rehearsal.federation.coordinator import local_hub
from metahunt_site.config import Config
from metahunt_site.trustee import open_totals

MOST_TIME_RATIO, MOST_OVER_READ_CSV = 12, 3
Costs = Iterator[tuple[str, Cost]]


def question(arms: int = 2, times: int = 1) -> dict[str, Any]:
    return {
        "name": "trial",
        "estimand": "arms",
        "uncertainty": True,
        "outcome": {"column": "y", "levels": [0, 1], "time": "t", "times": [*range(1, times + 1)]},
        "treatment": {"column": "arm", "arms": [*range(arms)], "propensity": [1 / arms] * arms},
        "features": {"age": {"range": [18, 90]}, "sex": {"levels": ["f", "m"]}},
        "covariates": {"mean_age": {"mean_of": "age"}},
        "grid": {"size": 100},
    }


def write_rows(path: Path, count: int, seed: int, arms: int = 2, times: int = 1) -> Path:
    random = np.random.default_rng(seed)
    age = random.integers(20, 86, count)
    lasts = random.exponential(times * np.exp((50 - age) / 50))
    people = {"site": np.arange(count), "age": age, "sex": random.choice(["f", "m"], count)}
    outcomes = {"t": lasts.clip(0.001, times + 1).round(3), "y": 1 * (lasts < times + 1)}
    rows = pd.DataFrame(people | outcomes | {"arm": random.integers(arms, size=count)})
    rows.to_csv(path, index=False)
    return path


@contextmanager
def fitted(folder: Path, sites: int, arms: int = 2, times: int = 1) -> Iterator[Client]:
    files = [write_rows(folder / f"{n}.csv", 100 * arms, n, arms, times) for n in range(sites)]
    members = [Member(f"s{file.stem}", file, folder / file.stem) for file in files]
    with local_hub(folder) as hub, catch_warnings(action="ignore"):
        client, config = hub.client, Config(policy={"max_times": 50})
        trustee = enrol_trustee(client, "office", folder / "office")
        client.publish(question(arms, times) | {"totals": {"trustee": "office"}})
        run_agents(client, client.url, ["trial"], members, config, trustee=trustee)
        client.configure("trial", closed=True)
        open_totals(folder / "office", "trial")
        client.fit("trial")
        yield client


def papers(folder: Path, sites: int, arms: int = 2, times: int = 1) -> Costs:
    with fitted(folder, sites, arms, times):
        for what, file in (("report", "a.html"), ("report", "a.docx"), ("tables", "a.xlsx")):
            flags = "--home", folder / "coordinator", "--out", folder / file
            name = f"{what} as {file[2:]}"
            yield name, cost_of(*METAHUNT, "analysis", what, "trial", *flags)


def arms_and_times(folder: Path, count: int) -> Costs:
    arms = 2 if count < 20 else 6
    return papers(folder, 8, arms, count // arms)


def a_model(folder: Path, count: int) -> Costs:
    model, rows = folder / "model.json", write_rows(folder / "rows.csv", count, 0)
    with fitted(folder, 8) as client:
        client.target_model("trial", {"mean_age": 52}).save(model)
    reading = cost_of(sys.executable, "-c", f"import pandas; pandas.read_csv({str(rows)!r})")
    yield "read_csv", reading
    for verb, out in (("predict", folder / "out.csv"), ("update", folder / "updated.json")):
        yield verb, cost_of(*METAHUNT, "model", verb, model, "--data", rows, "--out", out)
    print(f"{count:,} rows give a model of {out.stat().st_size / 2**20:.1f} MiB.")


def first_summaries(folder: Path, count: int) -> Costs:
    with fitted(folder, 20, 4, 6):
        pass
    with serving(folder / "coordinator") as (client, server), ThreadPoolExecutor(count) as callers:
        ask = partial(client.summary, "trial", {"subgroup": {"arm": 1, "t": 1}})
        seconds = _timed(lambda: list(callers.map(lambda _: ask(), range(count))))
        yield "all of them", Cost(seconds, peak_so_far(server))


def invites(folder: Path, count: int) -> Costs:
    with serving(folder / "hub") as (client, server), ThreadPoolExecutor(1) as admin:
        many, waits = (
            admin.submit(client.invite_many, [f"s{n}" for n in range(count)]),
            list[float](),
        )
        while not (waits and many.done()):
            waits.append(_timed(partial(client.invite, f"other-{len(waits)}")))
        many.result()
        yield "the longest other write", Cost(max(waits), peak_so_far(server))


def a_short_fit(folder: Path, sites: int) -> Costs:
    with fitted(folder, sites):
        pass
    with serving(folder / "coordinator") as (client, server):
        long = client.start_fit("trial", conformal="jackknife+")
        seconds = _timed(partial(client.fit, "trial", method="paper"))
        client.cancel(long.id)
        yield "a short fit behind it", Cost(seconds, peak_so_far(server))


def tiny_sites(folder: Path, count: int) -> Costs:
    (file := folder / "analysis.toml").write_text(tomlkit.dumps(question()))
    rows = write_rows(folder / "rows.csv", count, 0)
    yield "the refusal", cost_of(*METAHUNT, "rehearse", file, rows, "--out", folder, status=1)


def wide_features(folder: Path, count: int) -> Costs:
    levels = {"levels": [*range(200)]}
    features = {"features": {f"f{n}": levels for n in range(count)}, "covariates": {}, "grid": {}}
    (file := folder / "analysis.toml").write_text(tomlkit.dumps(question() | features))
    checking = *METAHUNT, "analysis", "check", file, "--out", folder / "dictionary.html"
    yield "the check, or its refusal", cost_of(*checking, status=int(count > 20))


# What grows, with its usual size and its size for --quick.
CASES: dict[str, tuple[Callable[[Path, int], Costs], int, int]] = {
    "arms by times": (arms_and_times, 6, 2),
    "sites, with totals": (papers, 30, 6),
    "rows for a model": (a_model, 430_000, 1000),
    "first summaries at once": (first_summaries, 3, 2),
    "invites in one request": (invites, 500, 20),
    "sites in a fit by jackknife+": (a_short_fit, 20, 6),
    "rehearsed sites of one row": (tiny_sites, 100, 10),
    "features of 200 levels": (wide_features, 10, 1),
}


def _timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _measured(case: Callable[[Path, int], Costs], size: int) -> dict[str, Cost]:
    with TemporaryDirectory() as folder:
        return dict(case(Path(folder), size))


def main() -> None:
    study, _ = parse_study(__doc__)
    lines, is_missed = [], False
    for grows, (case, usual, quick) in CASES.items():
        small = _measured(case, quick if study.quick else usual)
        large = small if study.quick else _measured(case, 10 * usual)
        for work, cost in large.items():
            both, ratio = (small[work], cost), cost.seconds / small[work].seconds
            figures = [f"{own.seconds:.1f} s, {own.gib:.2f} GiB" for own in both]
            lines.append([f"{usual:,} {grows}", work, *figures, f"{ratio:.1f}"])
            is_missed |= ratio > MOST_TIME_RATIO
        if "predict" in large:
            is_missed |= large["predict"].gib > MOST_OVER_READ_CSV * large["read_csv"].gib
    print_table("Whole commands", ["usual", "work", "there", "at ten times", "time's ratio"], lines)
    if is_missed and not study.quick:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
