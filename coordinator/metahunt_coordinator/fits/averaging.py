"""Whom a fit averages over: stand-ins where the grid allows it, and else the grid's own points."""

from collections.abc import Sequence

import numpy as np

from metahunt.authoring.drafting import small_grid_warnings
from metahunt.method.measuring.estimates import fewest_of
from metahunt.method.sites.checks import Sites, called
from metahunt.method.sites.standing_in import Carried, with_stand_ins
from metahunt.populations.stand_ins import stand_ins_for
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People
from metahunt.support.notices import Notice


def over_stand_ins(
    manifest: Manifest, sites: Sites, names: Sequence[str], people: People
) -> tuple[Sites, list[Notice]]:
    """Return the sites, with stand-ins if they can have any, and doubts about their means."""
    if (stand_ins := stand_ins_for(manifest, people, len(names))) is None:
        return sites, small_grid_warnings(manifest)
    carried = with_stand_ins(sites, stand_ins)
    lacking, doubts = np.flatnonzero(carried.undetermined), _kriging_doubts(carried, names)
    cause = (
        f"Gaps leave {called(lacking, names)} with values at too few grid points to tell their "
        "functions"
    )
    remedy = "Merge rare levels, or publish the analysis again with a larger grid."
    if len(names) - len(lacking) < fewest_of(len(names)):
        text = f"{cause}, so means are over grid points that may be unlike people. {remedy}"
        return sites, [Notice("undetermined_sites", text)]
    if len(lacking):
        text = f"{cause}, so they do not count where that is so. {remedy}"
        doubts.append(Notice("undetermined_sites", text))
    return carried.sites, doubts


def _kriging_doubts(carried: Carried, names: Sequence[str]) -> list[Notice]:
    """All sites are read off the same points, so their slips do not average out."""
    sites = carried.sites
    shares = np.ones(len(names)) if sites.sizes is None else sites.sizes
    slip = np.average(carried.slips, weights=shares)
    means = sites.functions @ sites.norm
    error = np.sqrt(max(means.var(ddof=1), np.median(sites.variances[0])) / len(means))
    if slip <= error:
        return []
    text = (
        f"The functions of {called(np.flatnonzero(carried.slips), names)} are no sums of "
        "smooth curves, as with trees or a site's own model, and few grid points lie where "
        f"people are. Reading them between the points may move a mean by {slip:.2g}, which its "
        "interval does not allow for. Have those sites use the learner auto, or publish "
        "narrower ranges and a larger grid."
    )
    return [Notice("rough_functions", text)]
