"""Giving the sites values at the stand-ins, after those at the published points."""

from dataclasses import dataclass, replace

import numpy as np

from metahunt.method.sites.checks import Sites
from metahunt.method.standins.carrying import Carrier
from metahunt.method.standins.layout import StandIns
from metahunt.support.arrays import Array, Mask


@dataclass(frozen=True)
class Carried:
    """`undetermined` marks the sites that had too few values, in some stratum, to be carried.

    `slips` (m,) is the error that kriging may have added to a site's mean, and is 0 if it is exact.
    """

    sites: Sites
    undetermined: Mask
    slips: Array


def with_stand_ins(sites: Sites, stand_ins: StandIns) -> Carried:
    (n_sites, count), n_strata = sites.functions.shape, len(sites.parts)
    more = n_strata * len(stand_ins.points) - count
    functions = np.pad(sites.functions, ((0, 0), (0, more)))
    gaps = np.pad(~sites.has_value, ((0, 0), (0, more)), constant_values=True)
    errors = None if sites.errors is None else np.pad(sites.errors, ((0, 0), (0, 0), (0, more)))
    undetermined, slips = np.zeros(n_sites, bool), np.zeros(n_sites)
    alike: dict[bytes, list[tuple[int, int]]] = {}
    for stratum, part in enumerate(sites.parts):
        for site in np.flatnonzero(sites.has_value[:, part].any(axis=1)).tolist():
            alike.setdefault(sites.has_value[site, part].tobytes(), []).append((site, stratum))
    for pattern, members in alike.items():
        carrier = Carrier(stand_ins, np.frombuffer(pattern, bool))
        for site, stratum in members:
            rows = sites.functions[[site]]
            if sites.errors is not None:
                rows = np.vstack([rows, np.nan_to_num(sites.errors[site])])
            if (found := carrier.carry(rows[:, sites.parts[stratum]])) is None:
                undetermined[site] = True
                continue
            reached = count + stratum + n_strata * np.flatnonzero(carrier.reached)
            functions[site, reached], gaps[site, reached] = found[0][0], False
            slips[site] = max(slips[site], found[1])
            if errors is not None:
                errors[site][:, reached] = found[0][1:]
    if errors is not None:
        errors[sites.lacks_curves] = np.nan
    wider = replace(
        sites,
        functions=functions,
        grid_weights=stand_ins.weights.repeat(n_strata) / n_strata,
        gaps=None if sites.gaps is None else gaps,
        errors=errors,
        strata=None if sites.strata is None else np.arange(count + more) % n_strata,
        stand_ins=stand_ins,
    )
    filled = replace(wider, functions=wider.filled_among(np.arange(n_sites)))
    return Carried(filled, undetermined, slips)
