"""What error curves cost at scale: the coordinator's memory, a fit and a summary.

Run from the repository's root: python -m benchmarks.curves_scale
"""

import argparse
import json
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from benchmarks.databases import scratch_database
from benchmarks.load_rig import Rig, started
from benchmarks.reporting import print_table
from benchmarks.speed import seconds, simulate
from metahunt import MetaHunt
from metahunt.support.arrays import Array, Curves

CURVES, PEOPLE = 32, 200
COVARIATES = ("a", "b", "c")


def sites_with_curves(size: int) -> tuple[Array, Array, Curves]:
    """Every other site has a gap at the last tenth of the grid."""
    W, F = simulate(size, size)
    errors = np.random.default_rng(1).standard_normal((size, CURVES, size), np.float32)
    errors *= 0.5 / np.sqrt(CURVES)
    F[::2, -size // 10 :], errors[::2, :, -size // 10 :] = np.nan, 0
    return W, F, errors


def releases(rig: Rig, size: int) -> Iterator[bytes]:
    analysis = {
        "name": "curves",
        "estimand": "mean",
        "uncertainty": True,
        "outcome": {"column": "y"},
        "features": {"x": {}},
        "covariates": {covariate: {} for covariate in COVARIATES},
        "grid": {"points": {"x": list(range(size))}},
    }
    digest = rig.client.publish(analysis).manifest_digest
    profile = {"people": PEOPLE, "numbers": {"x": {"mean": size / 2, "sd": size / 5}}}
    for site, (own, values, curves) in enumerate(zip(*sites_with_curves(size), strict=True)):
        yield rig.sign(
            site,
            "curves",
            digest,
            [None if np.isnan(value) else value for value in values.tolist()],
            dict(zip(COVARIATES, own, strict=True)),
            errors=curves.astype(np.float64).round(5).tolist(),
            profile=profile,
        )


def on_a_coordinator(database_url: str | None, size: int) -> dict[str, str]:
    with started(database_url) as rig:
        rig.enrol(size)
        rig.send("/v1/analyses/curves/submissions", list(releases(rig, size)), 50)
        fit = rig.client.fit("curves")
        repeated, fresh = _summary_in_predictions(rig, size)
    assert fit.finished_at is not None
    return {
        "sites in the fit": f"{len(fit.sites):,}",
        "from request to finished fit (s)": f"{(fit.finished_at - fit.requested_at).seconds}",
        "peak of the process that fits (GiB, at most 1.5)": f"{rig.peak_gib:.2f}",
        "a summary, in predictions of a mean (at most 20)": f"{repeated:.1f}",
        "the same for a population that is new to both": f"{fresh:.1f}",
    }


def _summary_in_predictions(rig: Rig, size: int) -> list[float]:
    """The coordinator keeps what it worked out last, so also ask what it has not seen."""
    target, random = {"targets": [dict.fromkeys(COVARIATES, 0)]}, np.random.default_rng(2)

    def latency(route: str, fields: dict[str, Any]) -> float:
        body = json.dumps({"functional": "mean"} | fields).encode()
        return rig.send(f"/v1/analyses/curves/{route}", [body], 1).latencies[0]

    fresh = [{"target_weights": weights} for weights in random.random((15, size)).tolist()]
    ratios = []
    for questions in ([dict[str, Any]()] * 15, fresh):
        pairs = [[latency("summary", q), latency("predictions", q | target)] for q in questions]
        ratios.append(float(np.divide(*np.median(pairs, axis=0))))
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="as a user who may create databases")
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    arguments = parser.parse_args()
    size, columns = 30 if arguments.quick else 1000, {}
    for name in ["SQLite", *(["PostgreSQL"] if arguments.postgres else [])]:
        with nullcontext() if name == "SQLite" else scratch_database(arguments.postgres) as url:
            columns[name] = on_a_coordinator(url, size)
    print_table(
        f"{size:,} sites with {CURVES} curves on {size:,} points",
        ["", *columns],
        [[row, *(column[row] for column in columns.values())] for row in columns["SQLite"]],
    )
    (W, F, errors), complete = sites_with_curves(size), simulate(size, size)[1]
    without = seconds(lambda: MetaHunt().fit(W, complete), 3)
    curved = seconds(lambda: MetaHunt().fit(W, F, None, [PEOPLE] * size, errors=errors), 3)
    print_table(
        "MetaHunt.fit, in processor time",
        ["without curves (s)", "with curves and gaps (s)", "ratio (at most 2)"],
        [[f"{without:.2f}", f"{curved:.2f}", f"{curved / without:.2f}"]],
    )


if __name__ == "__main__":
    main()
