"""A large site's contribution, and the memory for many sites: python -m benchmarks.totals.scale"""

import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.processes import METAHUNT, cost_of, peak_so_far, serving
from benchmarks.reporting import print_table
from benchmarks.runner import parse_study
from metahunt import MetaHuntError
from metahunt_rehearsal.federation.agents import Member, enrol_trustee, run_agents
from metahunt_rehearsal.federation.coordinator import local_hub
from metahunt_site import agent

MOST_RATIO, MOST_GIB = 40, 1.0
NUMBERS, LEVELS = [f"x{n}" for n in range(8)], [f"g{n}" for n in range(7)]


def question(name: str, propensity: list[float] | None) -> dict[str, Any]:
    features: dict[str, Any] = {own: {"range": [-10, 10]} for own in NUMBERS}
    return {
        "name": name,
        "estimand": "arms",
        "outcome": {"column": "y", "levels": [0, 1]},
        "treatment": {"column": "arm", "arms": [0, 1], "propensity": propensity},
        "features": features | {own: {"levels": ["a", "b", "c"]} for own in LEVELS},
        "totals": {"trustee": "office", "releases": False},
    }


def write_rows(path: Path, count: int, seed: int) -> Path:
    random = np.random.default_rng(seed)
    columns: dict[str, Any] = {own: random.normal(size=count).round(3) for own in NUMBERS}
    columns |= {own: random.choice(["a", "b", "c"], count) for own in LEVELS}
    columns |= {own: random.integers(2, size=count) for own in ("arm", "y")}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def seconds_of(work: Callable[..., object], *given: Any, **options: Any) -> float:
    started = time.process_time()
    work(*given, **options)
    return time.process_time() - started


def one_large_site(folder: Path, count: int) -> dict[str, float]:
    """Return the processor time of a contribution over that of `read_csv`."""
    rows, found = write_rows(folder / "large.csv", count, 0), {}
    import_module("metahunt_site.data.summing")  # loading libraries is no part of the work
    reading = min(seconds_of(pd.read_csv, rows) for _ in range(3))
    with local_hub(folder) as hub:
        trustee = enrol_trustee(hub.client, "office", folder / "office")
        for name, propensity in (("randomised", [0.5, 0.5]), ("weighted", None)):
            hub.client.publish(question(name, propensity))
            agent.enrol(folder / name, hub.client.invite(name).code, hub.client.url)
            given = folder / name, name, rows
            found[name] = seconds_of(agent.prepare_contribution, *given, trustee=trustee) / reading
    return found


def many_sites(folder: Path, count: int, jobs: int) -> tuple[float, float]:
    """Return the peak GiB of the coordinator, up to its first answer, and of the trustee."""
    with serving(folder / "hub") as (client, server):
        trustee = enrol_trustee(client, "office", folder / "office")
        client.publish(question("many", [0.5, 0.5]))
        members = [
            Member(f"s{n}", write_rows(folder / f"{n}.csv", 8, n), folder / f"s{n}")
            for n in range(count)
        ]
        run_agents(client, client.url, ["many"], members, jobs=jobs, trustee=trustee)
        client.configure("many", closed=True)
        opening = cost_of(
            *METAHUNT, "trustee", "open", "many", "--yes", "--home", folder / "office"
        )
        client.fit("many")
        if client.total("many", {"subgroup": {"arm": 1}}).sites != count:
            raise MetaHuntError("Some sites are missing from the totals.")
        return peak_so_far(server), opening.gib


def main() -> None:
    study, _ = parse_study(__doc__)
    with TemporaryDirectory() as folder:
        ratios = one_large_site(Path(folder), 2000 if study.quick else 200_000)
    print_table(
        "A contribution with 15 features, over read_csv",
        ["", "ratio"],
        [[name, f"{own:.1f}"] for name, own in ratios.items()],
    )
    peaks = {}
    for count in [20] if study.quick else [500, 5000]:
        with TemporaryDirectory() as folder:
            peaks[count] = many_sites(Path(folder), count, study.jobs)
    rows = [[f"{count:,}", *(f"{own:.2f}" for own in both)] for count, both in peaks.items()]
    print_table("Peak memory in GiB", ["contributions", "coordinator", "trustee"], rows)
    if not study.quick and (max(ratios.values()) > MOST_RATIO or max(peaks[5000]) > MOST_GIB):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
