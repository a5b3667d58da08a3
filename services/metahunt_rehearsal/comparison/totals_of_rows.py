"""Totals straight from the rows. A rehearsal has those, so it needs no masks and no trustee."""

import numpy as np

from metahunt.answers.totals.asking import OpenTotals
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.api import TotalsFound
from metahunt.support.arrays import Array, Indices
from metahunt.totals import closing, sites
from metahunt.totals.choice import entries_of
from metahunt.totals.opened import with_stand_ins
from metahunt.totals.sums import People, sums_of, weights_of


def summed(manifest: Manifest, everyone: People, site: Indices) -> tuple[Array, Array, sites.Notes]:
    """Return the sum of the sites' entries, each person's weight, and the sites' notes."""
    layout, random = manifest.layout, np.random.default_rng(0)
    weights, notes = np.empty(len(site)), {}
    for number in np.unique(site):
        own = People(*(part[site == number] for part in vars(everyone).values()))
        weights[site == number] = weights_of(layout, own, random)
        by_arm = np.bincount(own.arm, minlength=layout.arms).tolist()
        notes[str(number)] = sites.Note(str(number), by_arm, has_released=False)
    return sums_of(layout, everyone, weights), weights, notes


def opened(manifest: Manifest, everyone: People, site: Indices) -> tuple[OpenTotals, Array]:
    """Return the totals, and each person's weight."""
    layout, (entries, weights, notes) = manifest.layout, summed(manifest, everyone, site)
    choice = closing.choose(layout, layout.unpack(entries), manifest.minimums, has_releases=False)
    totals = with_stand_ins(layout, choice, entries[entries_of(layout, choice)])
    found = TotalsFound(
        sites=len(notes),
        left_out=0,
        people=len(site),
        events=None,
        fault=None,
        weightless=sites.weightless(notes, layout.is_weighted),
        is_clustered=sites.is_clustered(notes),
        rests_on_small_sites=sites.rests_on_small_sites(notes, layout.is_weighted),
        override=None,
    )
    return OpenTotals(manifest, totals, found), weights
