"""A fit of tables that came with no analysis: covariates, functions and perhaps their grid."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from metahunt.answers import queries
from metahunt.answers.doubts import doubts_about, without_repeats
from metahunt.answers.fit import Fit, Origin
from metahunt.answers.subject import Subject
from metahunt.method.evaluation.refitted import Progress
from metahunt.method.sites.checks import Sites, check_sites
from metahunt.populations.named_points import Points
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.grid import Grid
from metahunt.protocol.api import FitOptions
from metahunt.protocol.keys import digest
from metahunt.support.files import read_bytes
from metahunt.tables.inputs.offline import SiteTables


def fit_tables(
    tables: SiteTables,
    grid: Grid,
    strata: Strata,
    bounds: tuple[float, float] | None,
    options: FitOptions,
    origin: Origin,
    progress: Progress = iter,
) -> Fit:
    given = grid.weights, bounds, tables.sizes, tables.errors, strata.labels(grid.points)
    sites = check_sites(tables.covariates, tables.functions, *given)
    model = queries.fit_named(sites, tables.names, options)
    doubts = doubts_about(_by_arm_and_time(sites, strata, grid.points), tables.names, strata)
    model = replace(model, warnings=doubts + without_repeats(model.warnings, doubts))
    found = queries.summarise(model, tables.names, options, grid.points, progress)
    found.doubts = list(doubts)
    subject = Subject(grid.points, strata=strata, bounds=sites.bounds)
    return Fit(subject, model, tables.names, found, options, origin)


def digests_of(files: Mapping[str, Path | None]) -> dict[str, str]:
    """Return what a report quotes of the files that it rests on, by their roles."""
    return {
        f"{role}: {path.name}": digest(read_bytes(path)) for role, path in files.items() if path
    }


def _by_arm_and_time(sites: Sites, strata: Strata, points: Points) -> Sites:
    """Number the strata as a published grid does, since a table's rows come in any order."""
    numbers = np.zeros(len(sites.norm), np.intp)
    for name, values in ((strata.arm, strata.arms), (strata.time, strata.times)):
        if name:
            numbers *= len(values)
            numbers += list(map(values.index, points[name]))
    return replace(sites, strata=numbers) if strata else sites
