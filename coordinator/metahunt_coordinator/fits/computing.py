"""From verified releases to a model. Workers and `verify` run this same code."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from metahunt.answers.doubts import doubts_about, without_repeats
from metahunt.answers.queries import fit_named, summarise
from metahunt.errors import FitError
from metahunt.method.evaluation.refitted import Progress
from metahunt.method.fitting import ALGORITHM_VERSION, fit_model
from metahunt.method.model import Model
from metahunt.method.options import MethodOptions
from metahunt.method.sites.checks import Sites, check_sites
from metahunt.method.sites.covariates import with_levels
from metahunt.method.sites.threads import one_thread
from metahunt.populations.describing import as_people, changed, described, pool_profiles
from metahunt.populations.on_the_grid import balanced_weights, balances_the_grid, in_terms_of
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.covariates import check_covariates
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People
from metahunt.protocol.api import (
    FEWEST_SUBMISSIONS,
    FEWEST_TO_SUMMARISE,
    FitOptions,
    FitSummary,
    Population,
)
from metahunt.protocol.documents.profile import Profile
from metahunt.protocol.documents.release import Hazards, Release
from metahunt.protocol.scalars import LARGEST_NUMBER
from metahunt.support.arrays import Array, Curves
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt_coordinator.fits.averaging import over_stand_ins
from metahunt_coordinator.fits.flatness import with_borrowed_shapes

# Times the typical site's size: beyond the first a fit warns, and beyond the second it fails.
_VALUE_LIMITS = (10.0, 100.0)
_COVARIATE_LIMITS = (1e3, 1e6)


@dataclass(frozen=True)
class Collected:
    """A release as arrays, which take a small part of the memory of its lists.

    Each of its `hazards` is like a release too, whose size is its `events`.
    """

    values: Array
    errors: Curves
    covariates: dict[str, float | str]
    profile: Profile | None
    hazards: list["Collected"] = field(default_factory=list)
    events: float | None = None


@dataclass(frozen=True)
class Inputs:
    """`names` follow the rows of `sites`."""

    names: list[str]
    sites: Sites
    population: Population | None
    warnings: list[Notice]
    doubts: list[Notice]
    hazards: list["Inputs"]


def collect(manifest: Manifest, releases: Iterable[Release]) -> dict[str, Collected]:
    def as_arrays(release: Release, part: Release | Hazards) -> Collected:
        return Collected(
            np.array(part.values, dtype=np.float64),
            np.array(part.errors or [], dtype=np.float32),
            check_covariates(release.covariates, manifest.covariates, release.site),
            release.profile,
            [as_arrays(release, own) for own in release.hazards if part is release],
            part.events if isinstance(part, Hazards) else None,
        )

    return {release.site: as_arrays(release, release) for release in releases}


@one_thread()
def arrange(
    manifest: Manifest,
    collected: dict[str, Collected],
    options: FitOptions,
    algorithm: int = ALGORITHM_VERSION,
) -> Inputs:
    """Order the sites by name, so that the order of arrival changes no result.

    Version 1 of the `algorithm` has no stand-ins, and takes flat releases as they are.
    """
    names = sorted(collected)
    releases = [collected[name] for name in names]
    levelled = [name for name, spec in manifest.covariates.items() if spec.levels]
    table = with_levels(pd.DataFrame([release.covariates for release in releases]), levelled)
    population = pool_profiles([release.profile for release in releases if release.profile])
    strata, people = Strata.of(manifest), _people(manifest, population, options)
    is_of_hazards = releases[0].events is not None
    people = people if manifest.features or not is_of_hazards else None
    # So few sites say nothing of what their covariates do.
    covariates = list(manifest.target_covariates) * (len(names) >= FEWEST_SUBMISSIONS)

    def checked(weights: ArrayLike | None) -> Sites:
        return check_sites(
            table[covariates],
            [release.values for release in releases],
            weights,
            manifest.bounds,
            _sizes(manifest, releases),
            _curves(releases) if manifest.uncertainty else None,
            strata.labels(manifest.grid.points),
        )

    sites = checked(options.grid_weights or manifest.grid.weights)
    doubts, warnings = list[Notice](), list[Notice]()
    if people and algorithm > 1:
        sites, doubts = over_stand_ins(manifest, sites, names, people)
    if people and not sites.stand_ins:
        whose = "the target's" if options.population else "the consortium's"
        weights, coarse = balanced_weights(manifest, people, whose)
        sites, doubts = checked(weights), doubts + coarse
    if manifest.uncertainty and manifest.features and algorithm > 1:
        sites, warnings = with_borrowed_shapes(strata, sites, manifest.link)
    if not is_of_hazards:
        profiles = [own.profile for own in releases]
        doubts += manifest.overlaps() + doubts_about(sites, names, strata, manifest, profiles)
    hazards = []
    for place, asked in enumerate(manifest.of_hazards()):
        given = {site: own.hazards[place] for site, own in collected.items() if own.hazards[place:]}
        if len(given) >= FEWEST_TO_SUMMARISE:
            hazards.append(arrange(asked, given, _for_hazards(options, asked), algorithm))
    return Inputs(names, sites, population, warnings, doubts, hazards)


def _for_hazards(options: FitOptions, asked: Manifest) -> FitOptions:
    """Keep only what holds for other sites and another grid too."""
    population = options.population if asked.features else None
    return FitOptions(random_state=options.random_state, population=population)


def _people(
    manifest: Manifest, population: Population | None, options: FitOptions
) -> People | None:
    """Return whom the fit is for, unless weights over the grid say it."""
    known = as_people(population)
    if options.population:
        return changed(known, described(manifest, known, options.population))
    return known if balances_the_grid(manifest, population, options.grid_weights) else None


def compute(
    manifest: Manifest, inputs: Inputs, options: FitOptions, progress: Progress = iter
) -> tuple[Model, FitSummary]:
    warnings = inputs.doubts + inputs.warnings + _extremes(inputs.names, inputs.sites, options)
    model, hazards = _fitted(inputs, options), []
    places = {name: place for place, name in enumerate(inputs.names)}
    for own, question in zip(inputs.hazards, manifest.of_hazards(), strict=False):
        fitted = _fitted(own, _for_hazards(options, question))
        hazards.append(replace(fitted, places=[places[name] for name in own.names]))
    warnings += without_repeats(model.warnings, inputs.doubts)
    model = replace(model, warnings=warnings, hazards=hazards or None)
    if len(inputs.names) < FEWEST_SUBMISSIONS:
        options = options.model_copy(update={"evaluate": None})
    if asked := options.evaluate:
        people = _people(manifest, inputs.population, options) or as_people(inputs.population)
        asked = in_terms_of(manifest, people, asked, has_stand_ins=bool(model.sites.stand_ins))[0]
        options = options.model_copy(update={"evaluate": asked})
    summary = summarise(model, inputs.names, options, manifest.grid.points, progress)
    known = {"population": inputs.population, "doubts": inputs.doubts}
    return model, summary.model_copy(update=known)


def _fitted(inputs: Inputs, options: FitOptions) -> Model:
    """A few sites give a summary and no prediction, so they need only their mean."""
    if len(inputs.names) >= FEWEST_SUBMISSIONS:
        return fit_named(inputs.sites, inputs.names, options)
    plain = MethodOptions(n_bases=1, denoise=False, conformal="none")
    return replace(fit_model(inputs.sites, plain), warnings=[])


def _sizes(manifest: Manifest, releases: list[Collected]) -> Array | None:
    """A site that gave its own values and no rows has no size, and counts as a typical one."""
    count = next((name for name, spec in manifest.covariates.items() if spec.row_count), "")
    given = [
        r.events or (r.profile.people if r.profile else r.covariates.get(count)) for r in releases
    ]
    if np.isnan(sizes := np.array(given, dtype=np.float64)).all():
        return None
    return np.where(np.isnan(sizes), np.nanmedian(sizes), sizes)


def _curves(releases: list[Collected]) -> Curves:
    """Curves of zeros add no variance, so they make up for a site that sent fewer."""
    most = max(1, *(len(release.errors) for release in releases))
    curves = np.zeros((len(releases), most, len(releases[0].values)), np.float32)
    for own, release in zip(curves, releases, strict=True):
        own[: len(release.errors) or most] = release.errors if len(release.errors) else np.nan
    return curves


def _extremes(names: list[str], sites: Sites, options: FitOptions) -> list[Notice]:
    """One site's slip of units would drag every prediction with it, so name that site."""
    peaks = np.abs(sites.functions).max(axis=1)
    outside = (sites.clip(sites.functions) != sites.functions).any(axis=1)
    if sites.errors is not None:  # a small site's lines run wild where nobody is, and do no harm
        peaks = np.sqrt(sites.functions**2 @ sites.norm)
        outside = peaks > np.abs(sites.bounds or 0).max()
    is_open = sites.bounds is None or sites.bounds[1] >= LARGEST_NUMBER  # as a rate is
    checks = [("values", peaks, outside | is_open, _VALUE_LIMITS)]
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
            warnings.append(
                Notice(
                    "extreme_site",
                    f"{finding} They may distort every prediction, so check their units.",
                )
            )
    return warnings
