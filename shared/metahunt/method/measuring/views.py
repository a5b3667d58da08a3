"""A function seen as a few numbers: along one feature, or at the published grid's points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metahunt.method.functionals import ENOUGH
from metahunt.method.measuring.bending import bend_of
from metahunt.method.measuring.curvature import parabolas_of
from metahunt.method.measuring.groups import bent_means, coverage, side_of
from metahunt.method.sites.checks import Sites
from metahunt.method.standins.bent import Bent, Means
from metahunt.method.standins.layout import People
from metahunt.support.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class View:
    """The numbers are `linear` in a function's values, plus `offsets`, or else `bent` near that.

    `gaps` says, from where the sites have values, for which numbers they give no evidence.
    """

    linear: Callable[[Array], Array]
    gaps: Callable[[Mask], Mask]
    offsets: Array | float = 0.0
    bent: Bent | None = None
    strata: Indices | None = None

    def __call__(self, functions: Array) -> Array:
        return self.linear(functions) + self.offsets

    def exact(self, functions: Array) -> Array:
        return self.bent.exact(functions) if self.bent else self(functions)

    def of(self, sites: Sites) -> Sites:
        functions, errors, gaps = self(sites.functions), None, self.gaps(sites.has_value)
        if sites.errors is not None:
            errors = np.empty((*sites.errors.shape[:2], functions.shape[1]), np.float32)
            for site in range(len(errors)):
                errors[site] = self.linear(sites.curves(site))
            errors[sites.lacks_curves | gaps.all(axis=1)] = np.nan
        return replace(
            sites,
            functions=functions,
            grid_weights=np.full(functions.shape[1], 1 / functions.shape[1]),
            gaps=None if sites.gaps is None else gaps,
            errors=errors,
            strata=self.strata,
            stand_ins=None,
            borrowed=None,
            shapeless=None,
        )


def through(matrix: Array, shares: Array) -> View:
    """Both are (points, numbers). `shares` says which points each number stands for."""
    return View(lambda values: values @ matrix, lambda has_value: ~has_value @ shares > 0.5)


def of_groups(sites: Sites, groups: Sequence[People], support: Mask, *, is_bent: bool) -> View:
    """Return each group's mean, at a fit with stand-ins and one stratum."""
    assert sites.stand_ins is not None
    kept = [(0, [sites.stand_ins.supported(people, support)[0] for people in groups])]

    def gaps(has_value: Mask) -> Mask:
        return coverage(sites, kept, has_value) < ENOUGH

    if is_bent and sites.stand_ins.link != "identity":
        return _bent(sites, bent_means(sites, kept, support), gaps, None)
    matrix = np.transpose([side_of(sites, 0, people, support) for people in kept[0][1]])
    return View(lambda values: values @ matrix, gaps)


def of_the_grid(sites: Sites) -> View:
    own, count = sites.stand_ins, sites.n_published
    assert own is not None
    strata = None if sites.strata is None else sites.strata[:count]

    def gaps(has_value: Mask) -> Mask:
        return ~has_value[:, :count]

    if own.link == "identity":
        return View(partial(_with_curvature, sites), gaps, strata=strata)
    people, pooled = [own.columns[: own.n_published, None]], sites.pooled
    parts = [
        Means(bend_of(sites, stratum, sites.support), part[: own.n_published], people, pooled)
        for stratum, part in enumerate(sites.places)
        if sites.norm[part].any()
    ]
    return _bent(sites, Bent(own.link, parts, count), gaps, strata)


def _with_curvature(sites: Sites, values: Array) -> Array:
    own, found = sites.stand_ins, values[..., : sites.n_published].copy()
    assert own is not None
    for stratum, part in enumerate(sites.places):
        if sites.errors is not None and sites.norm[part].any():
            curves = parabolas_of(sites, stratum, sites.support)
            added = values[..., curves.places] @ curves.restoring.T
            found[..., part[: own.n_published]] += added @ own.columns[: own.n_published].T
    return found


def _bent(sites: Sites, bent: Bent, gaps: Callable[[Mask], Mask], strata: Indices | None) -> View:
    offsets = bent.anchors - bent.linear(sites.pooled)
    return View(bent.linear, gaps, offsets, bent, strata)
