"""The input of a fit, checked."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.method.sites.covariates import Encoding, learn_encoding
from metahunt.method.sites.gaps import fill_gaps, own_weights, two_way_fit
from metahunt.method.sites.threads import one_thread
from metahunt.method.sites.variances import (
    check_curves,
    precision_of,
    relative_precision,
    sampling_variances,
    smoothed,
)
from metahunt.method.standins.layout import StandIns
from metahunt.support.arrays import (
    Array,
    Curves,
    Indices,
    Mask,
    distribution,
    finite_array,
    finite_vector,
    refuse_entries,
)
from metahunt.support.notices import Notice
from metahunt.support.text import quoted

_REFILLS = 20
_MOST_NAMED = 10
Value = TypeVar("Value")
Part = slice | Indices


@dataclass(frozen=True)
class Sites:
    """The checked input: encoded covariates (m, columns) and functions (m, G).

    Sites that came with `errors` (m, R, G) also have `gaps` (m, G), where `functions` is filled.
    `strata` (G,) numbers the parts of the grid that are quantities of their own, such as arms.

    With `stand_ins`, the G points are the published ones and then those. `borrowed` (m, strata)
    marks releases that were flat, and whose shape is the other sites'. `shapeless` (strata,) is the
    share of the outcome at flat releases that could borrow none.
    """

    encoding: Encoding
    covariates: Array
    functions: Array
    grid_weights: Array
    bounds: tuple[float, float] | None
    sizes: Array | None
    gaps: Mask | None = None
    errors: Curves | None = None
    strata: Indices | None = None
    stand_ins: StandIns | None = None
    borrowed: Mask | None = None
    shapeless: Array | None = None

    @property
    def algorithm(self) -> int:
        """The lowest version of the algorithm that treats such sites as this one does."""
        return 1 if self.stand_ins is None and self.borrowed is None else 2

    @property
    def n_published(self) -> int:
        return len(self.parts) * self.stand_ins.n_published if self.stand_ins else len(self.support)

    @cached_property
    def places(self) -> list[Indices]:
        every = np.arange(len(self.support))
        return [every[part] for part in self.parts]

    @cached_property
    def pooled(self) -> Array:
        """The sites weighed as in a summary, so that its estimate lies where a tangent touches."""
        weights = np.ones(len(self.functions))
        if self.variances.all():
            weights = precision_of(self.functions, self.variances[1], self.norm)
        return np.asarray(weights @ self.functions / weights.sum())

    def kept(self, key: Hashable, work_out: Callable[[], Value]) -> Value:
        """Remember what later layers work out from these sites, and ask for again and again."""
        if key not in self._kept:
            self._kept[key] = work_out()
        return cast(Value, self._kept[key])

    @cached_property
    def _kept(self) -> dict[Hashable, object]:
        return {}

    def curves(self, site: Any, places: Any = slice(None)) -> Array:
        """Return a site's error curves at some points, with its gaps filled like its values."""
        assert self.errors is not None
        filled = self.filled_curves[site][:, self.stratum_of[places]]
        return np.asarray(self.errors[site][:, places] + filled * ~self.has_value[site, places])

    @cached_property
    def stratum_of(self) -> Indices:
        return np.zeros(len(self.support), np.intp) if self.strata is None else self.strata

    @cached_property
    def parts(self) -> list[Part]:
        """Each stratum's columns. Without strata, the whole grid is one."""
        if self.strata is None:
            return [slice(None)]
        ends = np.cumsum(np.bincount(self.strata))[:-1]
        return list(np.split(np.argsort(self.strata, kind="stable"), ends))

    def within(self, part: Part) -> "Sites":
        """Return one stratum alone. A site that has no value there has no curves either."""
        if self.strata is None:
            return self
        gaps, errors, weights = self.gaps, self.errors, self.grid_weights[part]
        if gaps is not None and errors is not None:
            gaps, errors = gaps[:, part], errors[..., part]
            errors[gaps.all(axis=1)] = np.nan
        weights = weights if weights @ self.support[part] else np.ones(len(weights))
        functions, weights = self.functions[:, part], weights / weights.sum()
        stratum = self.strata[part][:1]
        return replace(
            self,
            functions=functions,
            grid_weights=weights,
            gaps=gaps,
            errors=errors,
            strata=None,
            borrowed=None if self.borrowed is None else self.borrowed[:, stratum],
            shapeless=None if self.shapeless is None else self.shapeless[stratum],
        )

    @cached_property
    def has_value(self) -> Mask:
        return np.ones(self.functions.shape, bool) if self.gaps is None else ~self.gaps

    @cached_property
    def support(self) -> Mask:
        """The grid points where some site has a value."""
        return np.asarray(self.has_value.any(axis=0))

    @cached_property
    def norm(self) -> Array:
        """The grid's weights, less those of the points where no site has a value."""
        if self.support.all() or not self.support.any():
            return self.grid_weights
        return np.asarray(self.grid_weights * self.support / (self.grid_weights @ self.support))

    @cached_property
    def lacks_curves(self) -> Mask:
        if self.errors is None:
            return np.ones(len(self.functions), bool)
        return np.asarray(np.isnan(self.errors[:, 0, 0]))

    @cached_property
    def own_variances(self) -> Array:
        """(2, m): the sampling variance of each site's mean, and on average that at a point."""
        if self.errors is None:
            return np.full((2, len(self.functions)), np.nan)
        return sampling_variances(self.errors, own_weights(~self.has_value, self.grid_weights))

    @cached_property
    def variances(self) -> Array:
        """The same, smoothed. They are zero if no site has curves."""
        return smoothed(self.own_variances.T, self.sizes).T

    def filled_among(self, members: Indices) -> Array:
        """Return the members' functions, with gaps filled from each other alone."""
        if self.gaps is None:
            return self.functions[members]
        functions, gaps = self.functions[members], self.gaps[members]
        for part in self.parts:
            own = functions[:, part], gaps[:, part], self.grid_weights[part]
            functions[:, part] = fill_gaps(*own, self._filling_precision[members])
        return functions

    @cached_property
    def refills(self) -> list[tuple[Mask, Array, Array]]:
        """Without each of some groups of sites: the rest, offsets (m, strata) and values (G,)."""
        groups, found = np.arange(len(self.functions)) % _REFILLS, []
        for group in np.unique(groups):
            precision = self._filling_precision * np.where(groups == group, 1e-9, 1)
            offsets, values = np.empty((len(groups), len(self.parts))), np.empty(len(self.support))
            for number, part in enumerate(self.parts):
                own = self.functions[:, part], ~self.has_value[:, part], self.grid_weights[part]
                offsets[:, number], values[part] = two_way_fit(*own, precision)
            found.append((groups != group, offsets, values))
        return found

    @cached_property
    def filled_curves(self) -> Array:
        """(m, R, strata): what each curve has at its site's gaps, if filled like the values."""
        assert self.errors is not None
        levels = []
        for part in self.parts:
            weights = own_weights(~self.has_value[:, part], self.grid_weights[part])
            levels.append(self.errors[..., part] @ weights.astype(np.float32)[..., None])
        return np.concatenate(levels, axis=2, dtype=np.float64)

    def on_gaps(self, matrix: Array) -> Array:
        """Return (m, strata, columns): the part of `matrix` (G, columns) that lies on gaps."""
        found = np.zeros((len(self.functions), len(self.parts), matrix.shape[1]))
        for stratum in np.unique(self.stratum_of[matrix.any(axis=1)]):
            part = self.parts[stratum]
            found[:, stratum] = ~self.has_value[:, part] @ matrix[part]
        return found

    @cached_property
    def _filling_precision(self) -> Array:
        return relative_precision(self.variances[1], float(np.median(self.variances[1])))

    def without(self, site: int) -> "Sites":
        rest = np.delete(np.arange(len(self.functions)), site)
        names = "covariates", "sizes", "gaps", "errors", "borrowed"
        parts = {name: getattr(self, name) for name in names}
        kept: dict[str, Any] = {n: part[rest] for n, part in parts.items() if part is not None}
        return replace(self, functions=self.filled_among(rest), **kept)

    def before_functional(self, values: Array) -> Array:
        """Unbiased values are clipped only after a functional, or a rare risk would rise."""
        return self.clip(values) if self.gaps is None else values

    def clip(self, values: Array) -> Array:
        """Keep finite values within the bounds. An unbounded end stays visibly unbounded."""
        if self.bounds is None:
            return values
        return np.where(np.isfinite(values), np.clip(values, *self.bounds), values)


@one_thread()
def check_sites(
    W: Any,
    F: Any,
    grid_weights: Any = None,
    bounds: Any = None,
    sample_sizes: Any = None,
    errors: Any = None,
    strata: Any = None,
) -> Sites:
    functions = finite_array(F, "F", 2, or_nan=errors is not None)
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
    sites = Sites(encoding, covariates, functions, weights, _checked_bounds(bounds), sizes)
    if strata is not None:
        sites = replace(sites, strata=number_strata(strata, n_points))
    return sites if errors is None else _with_errors(sites, errors)


def number_strata(strata: Any, n_points: int) -> Indices:
    """Number the points' labels, or a table's rows of them, in the order of first appearance."""
    labels = pd.DataFrame(strata) if np.ndim(strata) or isinstance(strata, Mapping) else None
    if labels is None or len(labels) != n_points or labels.empty or labels.isna().any(axis=None):
        raise InputError(f"strata must give each of the {n_points} grid points a label.")
    return np.asarray(labels.groupby(list(labels), sort=False).ngroup(), np.intp)


def _with_errors(sites: Sites, errors: Any) -> Sites:
    gaps = np.isnan(sites.functions)
    refuse_entries(np.asarray(gaps.all(axis=1)), "F", "has only gaps. Leave that site out")
    sites = replace(sites, gaps=gaps, errors=check_curves(errors, gaps))
    if not sites.grid_weights @ sites.support:
        raise InputError(
            "No site has a value at any grid point of positive weight. Give other grid_weights.",
            code="no_support",
        )
    if sites.sizes is None:
        complaint = "is zero, so that site would outweigh all others. Give sample_sizes"
        refuse_entries(sites.own_variances[1] == 0, "errors", complaint)
    return replace(sites, functions=sites.filled_among(np.arange(len(gaps))))


def row_names(table: Any) -> list[str]:
    """Return a DataFrame's labels, unless they are mere numbers."""
    is_named = isinstance(table, pd.DataFrame) and table.index.dtype.kind not in "iu"
    return list(map(str, table.index)) if is_named else []


class SiteNotice(Notice):
    """A notice that also tells a program the places of the sites that it is about."""

    sites: frozenset[int] = frozenset()

    def about(self, *sites: int) -> "SiteNotice":
        self.sites = frozenset(sites)
        return self


def called(sites: Indices, names: Sequence[str]) -> str:
    """Return some sites as a warning names them."""
    shown, more = sites[:_MOST_NAMED].tolist(), len(sites) - _MOST_NAMED
    listed = quoted(names[s] for s in shown) if names else f"the sites at places {shown} (from 0)"
    return listed + f" and {more:,} more" * (more > 0)


def lacking_curves(who: str) -> Notice:
    """A fit and a summary both give this, and a page says it once."""
    text = f"There are no error curves for {who}, so the error is taken from others."
    return Notice("no_error_curves", text)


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
