"""The input of a fit, checked."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metahunt.arrays import Array, distribution, finite_array, finite_vector, refuse_entries
from metahunt.errors import InputError
from metahunt.method.sites.covariates import Encoding, learn_encoding


@dataclass(frozen=True)
class Sites:
    """The checked input: encoded covariates (m, columns) and functions (m, G)."""

    encoding: Encoding
    covariates: Array
    functions: Array
    grid_weights: Array
    bounds: tuple[float, float] | None
    sizes: Array | None

    def without(self, site: int) -> "Sites":
        rest = np.arange(len(self.functions)) != site
        sizes = None if self.sizes is None else self.sizes[rest]
        return replace(
            self, covariates=self.covariates[rest], functions=self.functions[rest], sizes=sizes
        )

    def clip(self, values: Array) -> Array:
        """Keep finite values within the bounds. An unbounded end stays visibly unbounded."""
        if self.bounds is None:
            return values
        return np.where(np.isfinite(values), np.clip(values, *self.bounds), values)


def check_sites(
    W: Any, F: Any, grid_weights: Any = None, bounds: Any = None, sample_sizes: Any = None
) -> Sites:
    functions = finite_array(F, "F", 2)
    n_sites, n_points = functions.shape
    _check_row_labels(W, F)
    encoding = learn_encoding(W)
    covariates = encoding.encode(W, "W")
    if len(covariates) != n_sites:
        raise InputError(f"W has {len(covariates)} rows and F has {n_sites}. Give each one a site.")
    if n_sites < 2:
        raise InputError("W and F hold one site. A fit needs at least 2.", code="too_few_sites")
    grid_weights = np.ones(n_points) if grid_weights is None else grid_weights
    weights = distribution(grid_weights, "grid_weights", n_points)
    sizes = None
    if sample_sizes is not None:
        sizes = finite_vector(sample_sizes, "sample_sizes", n_sites, "site")
        refuse_entries(sizes <= 0, "sample_sizes", "is not positive. Give the number of people")
    return Sites(encoding, covariates, functions, weights, _checked_bounds(bounds), sizes)


def _check_row_labels(W: Any, F: Any) -> None:
    if isinstance(W, pd.DataFrame | pd.Series) and isinstance(F, pd.DataFrame):
        same_sites = len(W) == len(F) and set(W.index) == set(F.index)
        if same_sites and not W.index.equals(F.index):
            raise InputError(
                "W and F label the same sites in different orders. Pass F.loc[W.index], or "
                "F.to_numpy() if the rows are paired as they stand."
            )


def _checked_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    with suppress(TypeError, ValueError):
        low, high = map(float, bounds)
        if low < high:
            return low, high
    raise InputError(f"bounds is {bounds!r}. Give (low, high), with low below high.")
