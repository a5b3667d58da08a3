"""Totals by each party's own code, but without files, masks or a server."""

from typing import Any

import numpy as np
import pandas as pd

from metahunt.answers.totals.asking import OpenTotals
from metahunt.authoring.drafting import try_out
from metahunt.protocol.analysis.manifest import Analysis, Manifest
from metahunt.protocol.api import TotalsFound
from metahunt.support.arrays import Array
from metahunt.totals import closing, sites
from metahunt.totals.choice import entries_of
from metahunt.totals.opened import with_stand_ins
from metahunt.totals.sums import People, sums_of, weights_of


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
    """Return the sum of the sites' entries, each row's weight, and the sites' notes."""
    layout, everyone, random = manifest.layout, people_of(manifest, rows), np.random.default_rng(0)
    weights, notes = np.empty(len(rows)), {}
    for site, places in rows.groupby("site").indices.items():
        own = People(*(part[places] for part in vars(everyone).values()))
        weights[places] = weights_of(layout, own, random)
        by_arm = np.bincount(own.arm, minlength=layout.arms).tolist()
        notes[str(site)] = sites.Note(str(site), by_arm, has_released=False)
    return sums_of(layout, everyone, weights), weights, notes


def opened(manifest: Manifest, rows: pd.DataFrame) -> tuple[OpenTotals, Array]:
    """Return the totals, and each row's weight."""
    layout, (entries, weights, notes) = manifest.layout, summed(manifest, rows)
    choice = closing.choose(layout, layout.unpack(entries), manifest.minimums, has_releases=False)
    totals = with_stand_ins(layout, choice, entries[entries_of(layout, choice)])
    found = TotalsFound(
        sites=len(notes),
        left_out=0,
        people=len(rows),
        events=None,
        fault=None,
        weightless=sites.weightless(notes, layout.is_weighted),
        is_clustered=sites.is_clustered(notes),
        rests_on_small_sites=sites.rests_on_small_sites(notes, layout.is_weighted),
        override=None,
    )
    return OpenTotals(manifest, totals, found), weights
