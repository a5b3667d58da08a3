"""A target's own rows as figures, or as weights over the grid, made on the analyst's machine."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.method.balancing import entropy_balance
from metahunt.method.basis import MOST_TERMS, spline_terms
from metahunt.protocol.analysis.grid import Grid, count_terms
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import SHAPE_STEPS, People, Spread, shape_steps
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice, warn
from metahunt.support.text import quoted
from metahunt.tables.inputs.features import population_features
from metahunt.tables.inputs.frames import grid_from_frame

# Squared numeric distances are at most about one a feature, so no number outweighs a level.
_OTHER_LEVEL = 1e3
_COARSE_SHIFT = 0.1  # in standard deviations of the people
_COARSE_SPREAD = 0.25  # the share by which their variance may be missed
_OF_SPREADS, _OF_BENDS = 0.2, 0.1  # where a grid cannot match all, a mean matters most
_OTHERWISE = (
    "With `uncertainty`, give the rows as `population` instead, which needs no such points."
)


def population_weights(
    grid: Manifest | pd.DataFrame, rows: pd.DataFrame | Path | str, decimal: str | None = None
) -> Array:
    """Return the share of the people in `rows`, a table or a file, at each point of `grid`.

    A person counts for the nearest point, once for every arm and time, and a missing feature
    follows the others. The shares are then balanced on the sites' basis, so that a mean is right
    on a coarse grid too. This warns if the grid has no points where such people are.
    """
    if isinstance(grid, pd.DataFrame) and not set(grid) - set(grid.attrs.get("strata", ())):
        return np.full(len(grid), 1 / len(grid))
    if isinstance(grid, Manifest):
        return weigh_grid(grid.features, grid.grid, rows, decimal)
    return weigh_grid(*grid_from_frame(grid), rows, decimal)


def describe_people(
    features: Mapping[str, Feature], rows: Any, decimal: str | None = None
) -> People:
    """Return each feature's shares, or its mean, spread and shape. No row can be read off those."""
    people, shares, numbers = _read_people(features, rows, decimal), {}, {}
    for (name, feature), column in zip(features.items(), people.T, strict=True):
        if not len(own := column[~np.isnan(column)]):
            continue
        if feature.levels:
            counts = np.bincount(own.astype(int), minlength=len(feature.levels))
            shares[name] = dict(zip(feature.levels, (counts / len(own)).tolist(), strict=True))
        elif np.ptp(own):
            numbers[name] = Spread(mean=own.mean(), sd=own.std(), shape=_shape(own))
        else:
            numbers[name] = Spread(mean=own[0], sd=0)
    return People(shares=shares, numbers=numbers, count=len(people))


def _shape(values: Array) -> list[float]:
    """Share each person between the two nearest steps, which keeps their mean."""
    places = np.interp((values - values.mean()) / values.std(), shape_steps(), range(SHAPE_STEPS))
    lower = places.astype(int).clip(max=SHAPE_STEPS - 2)
    parts = np.r_[lower + 1 - places, places - lower]
    counts = np.bincount(np.r_[lower, lower + 1], parts, SHAPE_STEPS)
    return list((counts / len(values)).round(4).tolist())


def _read_people(features: Mapping[str, Feature], rows: Any, decimal: str | None) -> Array:
    people = population_features(features, rows, decimal)
    people = people[~np.isnan(people).all(axis=1)]
    if not len(people):
        raise InputError("The population has no value of any feature. Give the people's rows.")
    if empty := [name for name, own in zip(features, people.T, strict=True) if np.isnan(own).all()]:
        text = (
            f"The population has no value of {quoted(empty)}, so the answer does not follow its "
            "people in that. Fill it in if you can."
        )
        warn([Notice("population_lacks_feature", text)], stacklevel=4)
    return np.asarray(people)


def weigh_grid(
    features: Mapping[str, Feature], grid: Grid, rows: Any, decimal: str | None = None
) -> Array:
    if not features:
        return np.full(len(grid), 1 / len(grid))
    people, points = _read_people(features, rows, decimal), grid.as_numbers(features)
    weights = _nearest_shares(_filled(people), points, features)
    owners, moments = _moments(people, points, features)

    def missed(weights: Array, most_shift: float) -> list[str]:
        shifts, spreads = np.abs(np.tensordot(weights, moments, 1))[:2]
        is_missed = (shifts > most_shift) | (spreads > _OF_SPREADS * _COARSE_SPREAD)
        return list(dict.fromkeys(owners[is_missed].tolist()))

    if missed(weights, _COARSE_SHIFT / 20):
        weights = entropy_balance(weights, moments.reshape(len(points), -1), 1e-4)
    if coarse := missed(weights, _COARSE_SHIFT):
        text = (
            f"The grid is too coarse for this population in {quoted(coarse)}. Balancing could not "
            "match the people's means and spreads, and the means differ by at most "
            f"{np.abs(weights @ moments[:, 0]).max():.2f} standard deviations. Use a grid with "
            f"more points where these people are. {_OTHERWISE}"
        )
        warn([Notice("grid_too_coarse", text)], stacklevel=3)
    elif len(features) > 2 and _is_thin(weights, points, people, features):
        text = (
            "Few grid points lie where these people are, so subgroups get different mixes of the "
            f"other features, and their differences can be far off. {_OTHERWISE}"
        )
        warn([Notice("grid_too_thin", text)], stacklevel=3)
    return weights


def _is_thin(weights: Array, points: Array, people: Array, features: Mapping[str, Feature]) -> bool:
    """Say if the weights rest on fewer points than a function has terms, and than the people do."""
    shares = np.bincount(np.unique(points, axis=0, return_inverse=True)[1].ravel(), weights)
    kinds = np.unique(np.nan_to_num(people), axis=0, return_counts=True)[1] / len(people)
    return bool(1 / (shares @ shares) < min(count_terms(features), 0.25 / (kinds @ kinds)))


def _filled(people: Array) -> Array:
    """Give those who lack a feature values that are spread like the others' values."""
    filled = people.copy()
    for column in filled.T:
        if (missing := np.isnan(column)).any() and not missing.all():
            shares = (np.arange(missing.sum()) + 0.5) / missing.sum()
            column[missing] = np.quantile(column[~missing], shares, method="inverted_cdf")
    return filled


def _nearest_shares(people: Array, points: Array, features: Mapping[str, Feature]) -> Array:
    """Return the share of the people who are nearest each point, split between ties."""
    levelled = np.array([bool(feature.levels) for feature in features.values()])
    costs = np.where(levelled, _OTHER_LEVEL, 1 / np.maximum(np.ptp(points, axis=0) ** 2, 1e-100))
    costs[~levelled & (np.ptp(points, axis=0) == 0)] = 0
    shares = np.zeros(len(points))
    for block in np.array_split(people, min(len(people), 1 + people.size * len(points) // 2**22)):
        squares = np.nan_to_num(block[:, None] - points) ** 2
        squares[..., levelled] = squares[..., levelled] > 0
        distances = squares @ costs
        nearest = distances <= distances.min(axis=1, keepdims=True) + 1e-12
        parts = nearest / nearest.sum(axis=1, keepdims=True)
        shares += parts.sum(axis=0)
    return shares / len(people)


def _moments(people: Array, points: Array, features: Mapping[str, Feature]) -> tuple[Any, Array]:
    """Return each term's feature, and (G, 6, terms) moments that average zero among the people.

    A term is a level, or a numeric feature with its mean, its spread and the spline's other bends.
    """
    owners, terms = [], []
    for (name, feature), own, column in zip(features.items(), people.T, points.T, strict=True):
        if not len(own := own[~np.isnan(own)]):
            continue
        for place in range(len(feature.levels or ())):
            first = 2 * ((column == place) - np.mean(own == place))  # an even split's sd is 1/2
            owners.append(name)
            terms.append(np.pad(first[None], ((0, MOST_TERMS - 1), (0, 0))))
        if not feature.levels:
            # People who are all alike would otherwise find any grid too coarse.
            unit = max(own.std(), 0.02 * np.ptp(np.r_[column, own])) or 1.0
            first, span = (column - own.mean()) / unit, np.ptp(column) or 1.0
            second = _OF_SPREADS * (first**2 - (own.std() / unit) ** 2)
            at_points = spline_terms((column - column.min()) / span)[:, 2:]
            at_people = spline_terms((own - column.min()) / span)[:, 2:]
            is_fine = len(np.unique(column)) > MOST_TERMS
            bends = is_fine * _OF_BENDS * (at_points - at_people.mean(axis=0))
            owners.append(name)
            terms.append(np.vstack([first, second, bends.T]))
    return np.array(owners), np.transpose(terms)
