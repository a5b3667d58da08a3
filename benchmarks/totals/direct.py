"""Totals by each party's own code, but without files, masks or a server."""

from typing import Any

import numpy as np
import pandas as pd

from metahunt.answers.totals.asking import OpenTotals
from metahunt.authoring.drafting import try_out
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.support.arrays import Array, Indices
from metahunt.totals import sites
from metahunt.totals.sums import People
from metahunt_rehearsal.comparison import totals_of_rows


def as_manifest(analysis: dict[str, Any]) -> Manifest:
    totals = {"trustee": "office", "releases": False} | analysis.get("totals", {})
    return try_out(Analysis.model_validate(analysis | {"totals": totals}))


def people_of(manifest: Manifest, rows: pd.DataFrame) -> People:
    def coded(column: str, levels: list[str] | None, ends: tuple[float, float] | None) -> Array:
        if levels:
            places = {level: place for place, level in enumerate(levels)}
            return np.asarray(rows[column].map(places), float)
        low, high = ends or (0, 1)
        return np.asarray((rows[column] - low) / (high - low), float)

    outcome, treatment = manifest.outcome, manifest.treatment
    traits = [coded(n, own.levels, own.range) for n, own in manifest.in_totals.traits.items()]
    arm = coded(treatment.column, treatment.levels, None) if treatment else np.zeros(len(rows))
    return People(
        np.reshape(traits, (-1, len(rows))).T,
        arm.astype(int),
        coded(outcome.column, None, outcome.range if outcome.kind == "mean" else None),
        coded(outcome.follow_up, None, None) if outcome.follow_up else np.ones(len(rows)),
    )


def summed(manifest: Manifest, rows: pd.DataFrame) -> tuple[Array, Array, sites.Notes]:
    return totals_of_rows.summed(manifest, people_of(manifest, rows), _sites(rows))


def opened(manifest: Manifest, rows: pd.DataFrame) -> tuple[OpenTotals, Array]:
    return totals_of_rows.opened(manifest, people_of(manifest, rows), _sites(rows))


def _sites(rows: pd.DataFrame) -> Indices:
    return np.asarray(pd.factorize(rows["site"], sort=True)[0], np.intp)
