"""Weights over the grid itself, for a fit that has no stand-ins."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from metahunt.method.balancing import entropy_balance
from metahunt.populations.describing import changed, described
from metahunt.populations.named_points import Points
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People, Spread
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.protocol.api import OverPeople, Population
from metahunt.support.arrays import Array
from metahunt.support.notices import Notice
from metahunt.support.text import label_key, quoted

Request = TypeVar("Request", bound=OverPeople)
_RIDGE = 1e-4
_OF_SPREADS = 0.2  # where a grid cannot match both, a mean matters more than a spread
_COARSE_SHIFT = 0.1  # in standard deviations
_FARTHEST = 1e4


def balances_the_grid(manifest: Manifest, population: Population | None, given: object) -> bool:
    """Say if a fit's people are the consortium's. Any that were `given` come first."""
    is_described = population is not None and bool(population.shares or population.numbers)
    return is_described and given is None and manifest.grid.weights is None


def drawn_grid_warnings(
    manifest: Manifest, population: Population | None, given: object, functional: NamedFunctional
) -> list[Notice]:
    """Warn of a mean over points that nobody has weighed. `given` are any people who were."""
    if not (manifest.grid.drawn and functional) or given is not None:
        return []
    if balances_the_grid(manifest, population, given):
        return []
    sides: list[Any] = [{}]
    if isinstance(functional, GridFunctional):
        sides = [side for side in (functional.subgroup, functional.versus) if side]
    averaged = [
        manifest.labels.get(name, name)
        for name in manifest.features
        if not all(_fixes(side, name) for side in sides)
    ]
    if not averaged:
        return []
    text = (
        f"This mean spreads people evenly over {quoted(averaged)}, as the drawn grid does, and "
        "so describes no real population. Describe the people whom it is for."
    )
    return [Notice("even_spread", text)]


def _fixes(conditions: Mapping[str, Any], feature: str) -> bool:
    """Say if a subgroup has just one value of the feature, so that nothing is averaged there."""
    value = {label_key(name): own for name, own in conditions.items()}.get(label_key(feature))
    return len(value) == 1 if isinstance(value, list) else isinstance(value, str | float | int)


def in_terms_of(
    manifest: Manifest,
    known: People,
    request: Request,
    means: Mapping[str, float] | None = None,
    *,
    has_stand_ins: bool,
    must_agree: bool = True,
) -> tuple[Request, list[Notice]]:
    """Return the request for a fit of the `known` people, with a target's own `means`.

    Without stand-ins its population becomes weights over the grid, with a warning if they miss.
    """
    if not (request.population or means):
        return request, []
    people = described(manifest, known, request.population, means, must_agree=must_agree)
    if has_stand_ins:
        return request.model_copy(update={"population": people}), []
    everyone = changed(known, people)
    weights, warnings = balanced_weights(manifest, everyone, "the target's")
    unknown = [name for name in manifest.features if name not in everyone.shares | everyone.numbers]
    if unknown and manifest.grid.drawn and request.population:
        labels = quoted(manifest.labels.get(name, name) for name in unknown)
        text = f"People are still spread evenly over {labels}. Describe that too."
        warnings.append(Notice("even_spread", text))
    changes = {"population": None, "target_weights": weights.tolist()}
    return request.model_copy(update=changes), warnings


def balanced_weights(manifest: Manifest, people: People, whose: str) -> tuple[Array, list[Notice]]:
    """Return the most even weights that match the people, and a warning if they miss them."""
    owners, firsts, seconds = [], [], []
    for name, shares in people.shares.items():
        column = np.array(manifest.grid.points[name])
        for level, share in shares.items():
            owners.append(name)
            firsts.append(2.0 * ((column == level) - share))
    for name, spread in people.numbers.items():
        column, sd = np.array(manifest.grid.points[name], dtype=np.float64), spread.sd or 0.0
        unit = max(sd, 0.02 * np.ptp(column)) or 1.0
        first = np.clip((column - (spread.mean or 0.0)) / unit, -_FARTHEST, _FARTHEST)
        owners.append(name)
        firsts.append(first)
        if len(np.unique(column)) > 2:  # or the mean already fixes the spread
            seconds.append(_OF_SPREADS * (first**2 - (sd / unit) ** 2))
    even = np.full(len(manifest.grid), 1 / len(manifest.grid))
    if not firsts:
        return even, []
    weights = entropy_balance(even, np.transpose(firsts + seconds), _RIDGE)
    shifts = np.abs(np.array(firsts) @ weights)
    if coarse := dict.fromkeys(np.array(owners)[shifts > _COARSE_SHIFT].tolist()):
        text = (
            f"The grid cannot match {whose} population in {quoted(coarse)}, so means describe "
            "somewhat other people. Use a grid with more points where these people are."
        )
        return weights, [Notice("coarse_grid", text)]
    return weights, []


def weighed(points: Points, weights: Array) -> People:
    """Return the people whom weights over the grid describe. The weights sum to one."""
    shares, numbers = {}, {}
    for name, cells in points.items():
        if isinstance(cells[0], str):
            shares[name] = {own: min(weights @ (np.array(cells) == own), 1) for own in set(cells)}
        else:
            mean = weights @ cells
            numbers[name] = Spread(mean=mean, sd=np.sqrt(weights @ (cells - mean) ** 2))
    return People(shares=shares, numbers=numbers)
