"""From verified releases to a model. Workers and `verify` run this same code."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from metahunt.arrays import Array
from metahunt.errors import FitError
from metahunt.method.model import Model
from metahunt.method.sites.checks import Sites, check_sites
from metahunt.method.sites.covariates import with_levels
from metahunt.protocol.api import FitOptions, FitSummary
from metahunt.protocol.covariates import check_covariates
from metahunt.protocol.manifest import Manifest
from metahunt.protocol.release import Release
from metahunt.queries import fit_named, summarise
from metahunt.text import quoted

Collected = dict[str, tuple[Array, dict[str, float | str]]]
# Times the typical site's size: beyond the first a fit warns, and beyond the second it fails.
_VALUE_LIMITS = (10.0, 100.0)
_COVARIATE_LIMITS = (1e3, 1e6)


def collect(manifest: Manifest, releases: Iterable[Release]) -> Collected:
    """Keep each release as an array, which takes a quarter of the memory of its list."""
    return {
        release.site: (
            np.array(release.values),
            check_covariates(release.covariates, manifest.covariates, release.site),
        )
        for release in releases
    }


def arrange(
    manifest: Manifest, collected: Collected, options: FitOptions
) -> tuple[list[str], Sites]:
    """Order the sites by name, so that the order of arrival changes no result."""
    names = sorted(collected)
    functions, covariates = zip(*(collected[name] for name in names), strict=True)
    levelled = [name for name, spec in manifest.covariates.items() if spec.levels]
    table = with_levels(pd.DataFrame(list(covariates)), levelled)
    counts = [name for name, spec in manifest.covariates.items() if spec.row_count]
    return names, check_sites(
        table[list(manifest.target_covariates)],
        functions,
        options.grid_weights or manifest.grid.weights,
        manifest.bounds,
        table[counts[0]] if counts else None,
    )


def compute(
    manifest: Manifest, names: list[str], sites: Sites, options: FitOptions
) -> tuple[Model, FitSummary]:
    warnings = _extremes(names, sites, options)
    model = fit_named(sites, names, options)
    model = replace(model, warnings=warnings + model.warnings)
    return model, summarise(model, names, options, manifest.grid.points)


def _extremes(names: list[str], sites: Sites, options: FitOptions) -> list[str]:
    """One site's slip of units would drag every prediction with it, so name that site."""
    peaks = np.abs(sites.functions).max(axis=1)
    outside = (sites.clip(sites.functions) != sites.functions).any(axis=1)
    checks = [("values", peaks, outside | (sites.bounds is None), _VALUE_LIMITS)]
    for name, column in zip(sites.encoding.columns, sites.covariates.T, strict=True):
        if sites.encoding.levels[name] is None:
            everyone = np.ones(len(names), dtype=np.bool_)
            checks.append((f'figures for "{name}"', np.abs(column), everyone, _COVARIATE_LIMITS))
    warnings = []
    for what, sizes, suspect, (notable, absurd) in checks:
        judged = np.where(suspect, sizes, 0)
        typical = float(np.median(sizes)) or 1.0
        limit = absurd if judged.max() > absurd * typical else notable
        if culprits := [names[site] for site in np.flatnonzero(judged > limit * typical)]:
            finding = (
                f"The {what} of {quoted(culprits[:10])} are over {limit:,.0f} times the size of a "
                "typical site's."
            )
            if limit == absurd and not options.keep_extreme:
                raise FitError(
                    f"{finding} Have the site check its units, and submit again or withdraw. If "
                    "they are right, fit with keep_extreme."
                )
            warnings.append(f"{finding} They may distort every prediction, so check their units.")
    return warnings
