"""A coordinator under load, as real processes on each database.

Run from the repository's root: python -m benchmarks.load --postgres postgresql://HOST/DATABASE
It makes a database of its own on that server, and drops it. Without --postgres, it runs on SQLite.
"""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from benchmarks.databases import scratch_database
from benchmarks.load_rig import Burst, Rig, started
from benchmarks.reporting import print_table
from benchmarks.speed import simulate
from metahunt.protocol.envelope import payload_digest

AT_A_TIME = 50
PREDICTING = 8
MOST_GROWTH, MOST_GIB = 12, 1
LEAST_RATE = "0.25, and 0.4 on SQLite"
COVARIATES = ("a", "b", "c")


@dataclass(frozen=True)
class Size:
    sites: int
    values: int
    rounds: int
    requests: int


FULL, QUICK = Size(1000, 1000, 5, 250), Size(50, 50, 1, 20)


def upload(rig: Rig, name: str, n_sites: int, n_values: int) -> Burst:
    """Time the sites' uploads, and fail unless each is acknowledged and stored."""
    digest = rig.client.publish(
        {
            "name": name,
            "estimand": "mean",
            "outcome": {"column": "y"},
            "features": {"x": {}},
            "covariates": {covariate: {} for covariate in COVARIATES},
            "grid": {"points": {"x": list(range(n_values))}},
        }
    ).manifest_digest
    envelopes = [
        rig.sign(site, name, digest, values.tolist(), dict(zip(COVARIATES, own, strict=True)))
        for site, (own, values) in enumerate(zip(*simulate(n_sites, n_values), strict=True))
    ]
    burst = rig.send(f"/v1/analyses/{name}/submissions", envelopes, AT_A_TIME)
    stored = {row.release_digest for row in rig.client.submissions(name)}
    if stored != set(map(payload_digest, envelopes)):
        sys.exit(f"Of {n_sites} acknowledged releases, {len(stored)} are stored.")
    return burst


def targets() -> Iterator[bytes]:
    """A new target each time, so that no answer could come from a cache."""
    random = np.random.default_rng(0)
    for own in cycle(simulate(100, 1)[0]):
        target = dict(zip(COVARIATES, own + random.normal(0, 0.01, 3), strict=True))
        yield json.dumps({"targets": [target], "functional": "mean"}).encode()


def measure(database_url: str | None, size: Size) -> dict[str, str]:
    route, asked, tenth = "/v1/analyses/all/predictions", targets(), size.sites // 10
    with started(database_url) as rig:
        rig.enrol(tenth)
        few = [upload(rig, f"tenth-{n}", tenth, size.values) for n in range(size.rounds)]
        rig.enrol(size.sites)
        many = upload(rig, "all", size.sites, size.values)

        fit = rig.client.fit("all")
        rig.send(route, [next(asked)], 1)  # loads the model
        health, means = [], []
        for _ in range(4 * size.rounds):  # short turns, so that a busy spell slows both alike
            health.append(rig.send("/healthz", [None] * size.requests, PREDICTING))
            means.append(rig.send(route, [next(asked) for _ in range(size.requests)], PREDICTING))
        idle = rig.send(route, [next(asked) for _ in range(size.requests)], 1).latencies
        if [other.id for other in rig.client.fits("all")] != [fit.id]:
            sys.exit("Predicting started a fit.")

        second, busy = rig.client.start_fit("all", random_state=1).id, []
        while (state := rig.client.fit_status(second).state) in ("queued", "running"):
            latencies = rig.send(route, [next(asked) for _ in range(20)], 1).latencies
            busy += latencies if state == "running" else []
            time.sleep(0.05)
        rig.client.wait(second)
        entries = len(rig.client.audit_log())

    def ratio(top: list[Burst], bottom: list[Burst], clock: str) -> float:
        above, below = (np.median([getattr(b, clock) for b in part]) for part in (top, bottom))
        return float(above / below) if below else np.nan

    def rate(bursts: list[Burst]) -> str:
        return f"{size.requests / np.median([burst.seconds for burst in bursts]):,.0f}"

    assert fit.finished_at is not None
    return {
        f"upload, {tenth} sites (s)": f"{np.median([burst.seconds for burst in few]):.2f}",
        f"upload, {size.sites:,} sites (s)": f"{many.seconds:.2f}",
        f"their ratio (at most {MOST_GROWTH})": f"{ratio([many], few, 'seconds'):.1f}",
        "the same in the server's processor time": f"{ratio([many], few, 'processor'):.1f}",
        "acknowledged and stored, with no error": f"{len(many.latencies):,}",
        "entries in the unbroken audit log": f"{entries:,}",
        "fit (s)": f"{(fit.finished_at - fit.requested_at).total_seconds():.1f}",
        f"peak of the process that fits (GiB, under {MOST_GIB})": f"{rig.peak_gib:.2f}",
        "/healthz a second": rate(health),
        "predictions a second": rate(means),
        f"their ratio (at least {LEAST_RATE})": f"{ratio(health, means, 'seconds'):.2f}",
        "the same by the server's processor time": f"{ratio(health, means, 'processor'):.2f}",
        "a prediction alone: median, 99% (ms)": percentiles(idle),
        "the same while a fit runs": percentiles(busy),
    }


def percentiles(latencies: list[float]) -> str:
    if not latencies:
        return "the fit was too quick"
    return ", ".join(f"{1000 * value:.1f}" for value in np.percentile(latencies, [50, 99]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="as a user who may create databases")
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    arguments = parser.parse_args()
    size, columns = QUICK if arguments.quick else FULL, {}
    for name in ["SQLite", *(["PostgreSQL"] if arguments.postgres else [])]:
        print(f"Measuring on {name}.", file=sys.stderr)
        with nullcontext() if name == "SQLite" else scratch_database(arguments.postgres) as url:
            columns[name] = measure(url, size)
    print_table(
        f"{size.sites:,} sites upload {size.values:,} values each, {AT_A_TIME} at a time",
        ["", *columns],
        [[row, *(column[row] for column in columns.values())] for row in columns["SQLite"]],
    )


if __name__ == "__main__":
    main()
