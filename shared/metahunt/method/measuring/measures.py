"""A functional made ready for one set of sites: their gaps, strata and pooled values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from metahunt.method.functionals import (
    Contrast,
    Functional,
    Group,
    Measure,
    by_index,
    groups_of,
    measure,
)
from metahunt.method.measuring.groups import measure_groups
from metahunt.method.ratios import can_be_negative, check_scale, tangent_at
from metahunt.method.sites.checks import Sites
from metahunt.support.arrays import Array, Mask, distribution

_BY_CHANCE = 4  # standard errors by which an unbiased value may fall below zero


def measure_on(
    sites: Sites,
    functional: Functional,
    target_weights: Any = None,
    support: Mask | None = None,
    name_points: Callable[[Mask], str] | None = None,
) -> Measure:
    support = sites.support if support is None else support
    groups = groups_of(functional)
    if any(isinstance(own, Group) for own in groups.values()):
        asked = measure_groups(sites, functional, groups, support, name_points or by_index)
    else:
        weights = weights_on(sites, target_weights)
        asked = measure(functional, weights, support, name_points, sites.strata)
    if not isinstance(functional, Contrast) or functional.scale == "difference":
        return asked
    check_scale(functional.scale, sites.bounds)
    parts = asked.parts(sites.functions)
    counts = ~np.isnan(asked.of_sites(sites.functions, sites.has_value)[:, 0])
    counts |= not counts.any()
    if sites.bounds is None:
        errors = np.sqrt(sites.variances[1:].T)
        if (parts < -_BY_CHANCE * errors)[counts].any():
            raise can_be_negative()
    pooled = np.average(parts[counts], axis=0, weights=_precision(sites)[counts])
    return replace(asked, tangent=tangent_at(functional.scale, pooled))


def weights_on(sites: Sites, target_weights: Any) -> Array:
    """Weights that are given are over the published grid, and leave none for the stand-ins."""
    if target_weights is None:
        return sites.grid_weights
    given = distribution(target_weights, "target_weights", sites.n_published)
    return np.pad(given, (0, len(sites.support) - len(given)))


def _precision(sites: Sites) -> Array:
    """Near the weights of a summary, so that its estimate lies where the tangent touches."""
    variances = sites.variances[1]
    return 1 / variances if variances.all() else np.ones(len(variances))
