"""What few events leave unknown, which the sites' own errors cannot show.

Without events an error is zero, and with a few it is as uncertain as the risk. A score interval
takes the variance at its own end instead. That needs the step by which one event moves an estimate.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from metahunt.method.functionals import Measure
from metahunt.method.sites.checks import Sites
from metahunt.method.sites.gaps import own_weights
from metahunt.support.arrays import LARGEST_ERROR, Array, Indices

FEW_EVENTS = 10
# A narrow group, or one point, also learns from the site's other people.
_LEAST_SHARE, _BROAD = 0.05, 0.1
_ROUNDING = 1e-7  # of the range, or of the largest value


def unseen_reach(sites: Sites, asked: Measure, alpha: float) -> Array:
    """Return (2, columns): how far below and above the sites' mean only unseen events would go.

    It adds to an interval's reach in squares. It is zero with events enough, or with no bounds.
    """
    is_curve = asked.functional is None
    nothing = np.zeros((2, len(asked.support) if is_curve else 1))
    if sites.bounds is None or not (is_curve or len(asked.sides)):
        return nothing
    (low, high), z = sites.bounds, ndtri(1 - alpha / 2)
    sizes = np.ones(len(sites.functions)) if sites.sizes is None else sites.sizes
    counted = sizes[:, None] * ~np.isnan(asked.of_sites(sites.functions, sites.has_value))
    people = np.maximum(counted.sum(axis=0), 1)
    values = sites.functions if is_curve else asked.parts(sites.functions)
    values = (counted * values).sum(axis=0) / people
    strata, shares = _places(sites, asked)
    jumps, totals = sites.kept("jumps", lambda: _jumps(sites, sizes))[:, strata]
    steps = jumps / (people * shares)

    room = np.array([values - low, high - values]).clip(0)
    if low == -high:  # an effect's events lie in either arm, and move it either way
        room[:] = totals * steps / 2
    events = room / np.where(steps > 0, steps, np.nan)
    # A bent function may rightly give a narrow group less than one event, from the others' trend.
    is_few = (events < 1) & ((shares > _BROAD) | (asked.bent is None))
    is_few |= (totals < FEW_EVENTS) & (events <= events[::-1])
    # From Poisson's score interval, which rises from the lower bound or falls from the upper.
    moves = z**2 / 2 + z * np.sqrt(z**2 / 4 + events)
    reach = np.where(jumps < LARGEST_ERROR, z * steps * np.sqrt(moves), np.inf)
    up, down = np.where(is_few, reach, 0)
    if asked.tangent:  # a logarithm's interval is right with one event, and endless with none
        fewest = np.where(is_few[0], events[0], 1).min()
        return nothing + (z / np.sqrt(max(fewest, _ROUNDING)) if fewest < 0.5 else 0)
    if len(asked.sides) == 2:
        down, up = np.hypot(down[:1], up[1:]), np.hypot(up[:1], down[1:])
    return np.array([down, up])


def widened(ends: Array, unseen: Array) -> Array:
    """Return an estimate and its `ends`, with the `unseen_reach` below and above."""
    estimate, lower, upper = ends
    below, above = np.hypot(estimate - lower, unseen[0]), np.hypot(upper - estimate, unseen[1])
    lower = np.where(unseen[0] > 0, estimate - below, lower)
    return np.array([estimate, lower, np.where(unseen[1] > 0, estimate + above, upper)])


def _places(sites: Sites, asked: Measure) -> tuple[Indices, Array]:
    """Return each side's stratum, and the share of that stratum's people on whom it rests."""
    strata, weights = sites.stratum_of, sites.kept("shares", lambda: _shares_of_strata(sites))
    if asked.functional is None:
        return strata, weights.clip(_LEAST_SHARE)
    places, leverages = strata[asked.sides.argmax(axis=1)], []
    for side, place in zip(asked.sides, places, strict=True):
        part = sites.parts[place]
        own = side[part] / (side.sum() or 1)
        if sites.stand_ins:  # a side is then any sum that is exact for the sites' columns
            columns = sites.stand_ins.columns
            scaled = columns.T * np.sqrt(weights[part])
            inverse = sites.kept(("leverage", place), partial(np.linalg.pinv, scaled, 1e-4))
            leverages.append(np.sum((inverse @ (own @ columns)) ** 2))
        else:
            leverages.append(np.sum(own**2 / weights[part]))
    return places, 1 / np.clip(leverages, 1, 1 / _LEAST_SHARE)


def _shares_of_strata(sites: Sites) -> Array:
    weights = sites.grid_weights + 1e-12
    return np.asarray(weights / np.bincount(sites.stratum_of, weights)[sites.stratum_of])


def _jumps(sites: Sites, sizes: Array) -> Array:
    """Return (2, strata): how far one event moves a site's mean, times its size; and the events.

    That is 1 for a risk, 2 for one of two arms, and more where few were followed. A stratum's
    variance shows it, so a score or a rate needs no rule of its own. One without events takes the
    largest of the others. Zero says that the sites' errors are not known.
    """
    assert sites.bounds is not None
    (low, high), found = sites.bounds, np.zeros((3, len(sites.parts)))
    stated = np.full((len(sizes), len(sites.parts)), np.nan)
    if sites.errors is not None and sites.sizes is not None:
        stated = np.square(sites.filled_curves).sum(axis=1)
    rounding = _ROUNDING * np.abs(sites.functions).max()
    for number, part in enumerate(sites.parts):
        weights = own_weights(~sites.has_value[:, part], sites.grid_weights[part])
        if not (used := weights.any(axis=1)).any():
            continue
        means, own = (weights * sites.functions[:, part]).sum(axis=1)[used], sizes[used]
        total, variances = own @ means, stated[used, number]
        room = min(total - low * own.sum(), high * own.sum() - total)
        is_effect, is_exact = low == -high, variances <= rounding**2
        away = np.abs(means).max() if is_effect else room / own.sum()
        if away <= rounding and (is_exact | np.isnan(variances)).all():
            found[2, number] = 1  # nobody had the event
        elif (known := ~np.isnan(variances)).any():
            variance = (own**2 * variances)[known].sum() * own.sum() / own[known].sum()
            jump = variance / max(room, np.sqrt(variance), 1e-300)
            if is_effect:  # only a site with no error shows that the outcome is an event
                jump = (high - low) * is_exact.any()
            found[:2, number] = jump, variance / jump**2 if jump else FEW_EVENTS
    jumps, events, is_eventless = found
    # With no event at all, strata are taken for arms of one size. A rate's exposure is unknown.
    largest = jumps.max() or (high - low) * len(jumps)
    return np.array([np.where(is_eventless, min(largest, LARGEST_ERROR), jumps), events])
