"""Which sites train and which are held out."""

from typing import Any

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.support.arrays import Indices, finite_array, refuse_entries

CALIBRATION_SHARE = 0.3


def fold_numbers(labels: Any, n_sites: int, training: Indices, n_folds: int, seed: int) -> Indices:
    """Return a fold from 0 up for each training site, from the user's labels or at random."""
    if labels is None:
        return random_stream(seed).permutation(np.arange(len(training)) % n_folds)
    if np.asarray(labels, dtype=object).shape != (n_sites,) or any(map(np.ndim, labels)):
        raise InputError(f"folds is not one flat list. Give {n_sites} labels, one a site.")
    labels = np.asarray(labels)
    refuse_entries(pd.isna(labels), "folds", "is missing. Give every site a fold")
    numbers: Indices = pd.factorize(labels[training], sort=True)[0]
    if not numbers.any():
        raise InputError("folds puts all training sites in one fold. Give at least two labels.")
    return numbers


def calibration_sites(indices: Any, n_sites: int, seed: int) -> Indices:
    """Return the sites that split conformal holds out, from the user's indices or at random."""
    if indices is None:
        sites = np.sort(random_stream(seed).permutation(n_sites)[: calibration_size(n_sites)])
    else:
        given = finite_array(indices, "calibration", 1)
        if np.asarray(indices).dtype == bool:
            raise InputError("calibration must hold site indices. Pass np.flatnonzero(mask).")
        outside = ~np.isin(given, np.arange(n_sites))
        refuse_entries(outside, "calibration", f"is not a site's index, 0 to {n_sites - 1}")
        refuse_entries(pd.Index(given).duplicated(), "calibration", "names a site a second time")
        sites = np.sort(given).astype(np.intp)
    if n_sites - len(sites) < 2:
        raise InputError(
            f"Calibrating on {len(sites)} of {n_sites} sites leaves fewer than 2 to train on. "
            'Calibrate on fewer, or use conformal="cross".'
        )
    return sites


def calibration_size(n_sites: int) -> int:
    return max(1, int(CALIBRATION_SHARE * n_sites + 0.5))


def random_stream(seed: int) -> np.random.RandomState:
    # NumPy keeps this generator's stream fixed, so a recorded seed gives the same folds for good.
    return np.random.RandomState(seed)
