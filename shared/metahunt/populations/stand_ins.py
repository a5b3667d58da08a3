"""From an analysis and a description of people to stand-ins."""

from collections.abc import Sequence

import numpy as np

from metahunt.method.standins.layout import StandIns, Trait, draw_stand_ins
from metahunt.method.standins.margins import Margin, beta_margin, margin_of, with_moments
from metahunt.populations.describing import ends_of
from metahunt.protocol.analysis.grid import USUAL_CURVES, determined_basis
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.population import People, Spread, shape_steps

_MOST_CURVE_NUMBERS = 200_000_000  # that a stored fit can hold
_FAINTEST = 1e-9  # a level that the rounded counts miss may yet have people


def stand_ins_for(manifest: Manifest, people: People, n_sites: int) -> StandIns | None:
    """Return None if nobody is described, or the grid is too small to determine the functions.

    A feature that is not described is spread as on the grid.
    """
    points = manifest.feature_points()
    if not (people.shares or people.numbers):
        return None
    if (basis := determined_basis(points, manifest.features, manifest.grid.drawn)) is None:
        return None
    traits, even = [], []
    for column, (name, feature) in zip(points.T, manifest.features.items(), strict=True):
        ends = (0.0, 0.0) if feature.levels else ends_of(manifest, name)
        low, high = np.where(np.isfinite(ends), ends, (column.min(), column.max())).tolist()
        traits.append(Trait(name, feature.levels, (low, high)))
        even.append(margin_of(column))
    each = n_sites * USUAL_CURVES * len(manifest.grid) // len(points)
    room = _MOST_CURVE_NUMBERS // each - len(points)
    margins = moved(traits, even, people)
    return draw_stand_ins(traits, basis, manifest.link, margins, points, room)


def moved(traits: Sequence[Trait], usual: Sequence[Margin], people: People | None) -> list[Margin]:
    """Return the `usual` margins, but for the features that `people` describes."""
    found = list(usual)
    for place, trait in enumerate(traits if people else ()):
        if people and trait.levels and (shares := people.shares.get(trait.name)):
            counts = np.array([shares.get(level, 0) for level in trait.levels]) + _FAINTEST
            found[place] = margin_of(range(len(counts)), counts)
        elif people and (spread := people.numbers.get(trait.name)):
            found[place] = _number(spread, usual[place], trait.ends)
    return found


def _number(spread: Spread, usual: Margin, ends: tuple[float, float]) -> Margin:
    def widest(mean: float) -> float:
        return float(np.sqrt(max((mean - ends[0]) * (ends[1] - mean), 0)))

    mean, sd = usual.mean if spread.mean is None else spread.mean, spread.sd
    if sd is None:  # people whose mean lies near an end of the range cannot be as spread out
        fills = max(usual.sd / (widest(usual.mean) or 1), 0.5)
        sd = min(usual.sd, fills * widest(mean)) if ends[0] <= mean <= ends[1] else usual.sd
    if spread.shape:
        return with_moments(margin_of(shape_steps(), np.array(spread.shape)), mean, sd)
    if sd > 1.1 * widest(mean):  # the ends were only the grid's, and people lie beyond them
        return beta_margin(mean, sd, (mean - 6 * sd, mean + 6 * sd))
    return beta_margin(mean, min(sd, widest(mean)), ends)
