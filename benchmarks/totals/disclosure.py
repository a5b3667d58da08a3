"""Membership inference on totals: python -m benchmarks.totals.disclosure FOLDER

The folder holds the stroke trial's ist.csv or Many Labs' long.csv.gz.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.reporting import print_table, with_error
from benchmarks.runner import parse_study
from benchmarks.totals import direct
from benchmarks.totals.studies import ALONE, ASPIRIN, read_stroke
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.totals import closing

LABS: dict[str, Any] = {
    "name": "labs",
    "estimand": "arms",
    "outcome": {"column": "y", "range": [0, 10]},
    "treatment": {"column": "t", "arms": [0, 1], "propensity": [0.5, 0.5]},
    "features": {
        "female": {"levels": [0, 1]},
        "white": {"levels": [0, 1]},
        "age": {"range": [10, 100]},
        "polideo": {"range": [0, 6]},
        "american": {"range": [1, 11]},
    },
}


def auc_of(manifest: Manifest, rows: pd.DataFrame, seed: int) -> float:
    """The totals are of a random half of the rows, and the attacker knows every row.

    It finds the shares of membership, nearest to a half, that give the opened products.
    """
    layout, everyone = manifest.layout, direct.people_of(manifest, rows)
    is_member = np.random.default_rng(seed).random(len(rows)) < 0.5
    counts = layout.unpack(direct.summed(manifest, rows[is_member].assign(site=0))[0])
    choice = closing.choose(layout, counts, manifest.minimums, has_releases=False)
    z, scores = layout.columns_of(everyone.traits)[:, choice.columns], np.zeros(len(rows))
    for arm in range(layout.arms):
        own = everyone.arm == arm
        parts = np.column_stack([z[own], *[everyone.outcome[own]] * (arm in choice.arms)])
        first, second = np.triu_indices(parts.shape[1])
        axes, sizes, _ = np.linalg.svd(parts[:, first] * parts[:, second], full_matrices=False)
        axes = axes[:, sizes > 1e-9 * sizes[0]]
        scores[own] = axes @ (axes.T @ (is_member[own] - 0.5))
    return float(roc_auc_score(is_member, scores))


def studies(folder: Path) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    if (folder / "ist.csv").exists():
        yield (
            "the stroke trial",
            ASPIRIN | {"totals": ALONE},
            read_stroke(folder).dropna(subset="poor"),
        )
    if (folder / "long.csv.gz").exists():
        rows = pd.read_csv(folder / "long.csv.gz", low_memory=False).query(
            "hypothesis == 'contact'"
        )
        coded = {name: rows[name].map({0: "0", 1: "1"}) for name in ("t", "female", "white")}
        yield "Many Labs", LABS, rows.assign(**coded, age=rows["age"].clip(10, 100))


def main() -> None:
    study, folder = parse_study(__doc__, data="ist.csv or long.csv.gz")
    table, runs = [], range(2 if study.quick else 10)
    for name, asked, rows in studies(folder):
        manifest = direct.as_manifest(asked)
        for size in (120, 1000, *[len(rows) // 2] * (not study.quick)):
            found = [
                auc_of(manifest, rows.sample(2 * size, random_state=seed), seed) for seed in runs
            ]
            table.append([name, f"{size:,}", with_error(found)])
    print_table("Membership inference on totals", ["study", "people in the totals", "AUC"], table)


if __name__ == "__main__":
    main()
