"""Site covariates as numbers: one column a numeric covariate, and one a level."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.support.arrays import Array, Indices, Mask
from metahunt.support.notices import Notice

_FARTHEST = 1e9  # standard deviations; enough to saturate any model, and safe to square


@dataclass(frozen=True)
class Encoding:
    """The covariates' names in order, each with its levels, or None if it is numeric."""

    levels: dict[str, list[str] | None]
    named: bool

    @property
    def columns(self) -> list[str]:
        """The covariate behind each encoded column."""
        return [name for name, levels in self.levels.items() for _ in levels or [name]]

    def encode(self, covariates: Any, what: str) -> Array:
        """Match a table's columns by name, or by position where either side has no names."""
        encoded = [
            [
                number
                for value, (name, levels) in zip(row, self.levels.items(), strict=True)
                for number in _encode(value, levels, f'{what}["{name}"][{place}]')
            ]
            for place, row in enumerate(self._rows(covariates, what))
        ]
        return np.array(encoded, dtype=np.float64)

    def _rows(self, covariates: Any, what: str) -> list[list[Any]]:
        # Building a DataFrame takes longer than all the rest of a prediction.
        is_list = self.named and isinstance(covariates, list) and covariates
        names = self.levels.keys()
        if is_list and all(isinstance(row, dict) and row.keys() == names for row in covariates):
            return [[row[name] for name in names] for row in covariates]
        frame, named = _as_frame(covariates, what, one_row=len(self.levels) != 1)
        if named and self.named:
            absent = [name for name in self.levels if name not in frame]
            unknown = [name for name in frame if name not in self.levels]
            if absent or unknown:
                fault = f"lacks {absent}" if absent else f"has the unknown {unknown}"
                raise InputError(f"{what} {fault}. Give the covariates {list(self.levels)}.")
            frame = frame[list(self.levels)]
        elif frame.shape[1] != len(self.levels):
            raise InputError(
                f"{what} has {frame.shape[1]} columns. Give {len(self.levels)}, one a covariate."
            )
        return list(frame.astype(object).to_numpy().tolist())

    def decode(self, encoded: Array) -> dict[str, float | str]:
        """Return one site's covariates as they were given."""
        columns = np.array(self.columns, dtype=str)
        own = {name: encoded[columns == name] for name in self.levels}
        return {
            name: levels[own[name].argmax()] if levels else own[name].item()
            for name, levels in self.levels.items()
        }


@dataclass(frozen=True)
class Scaling:
    """Picks encoded `columns`, and puts them in standard deviations of some training sites."""

    columns: Indices
    centre: Array
    spread: Array

    def apply(self, covariates: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = (covariates[:, self.columns] - self.centre) / self.spread
        return np.asarray(scaled.clip(-_FARTHEST, _FARTHEST))


def learn_scaling(covariates: Array, columns: Indices) -> Scaling:
    """Standardise `columns`, leaving out those that do not vary among these sites."""
    columns = columns[_varies(covariates[:, columns])]
    centre, extent = covariates[:, columns].mean(axis=0), np.ptp(covariates[:, columns], axis=0)
    spread = extent * ((covariates[:, columns] - centre) / extent).std(axis=0)
    return Scaling(columns, centre, spread)


def with_levels(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Mark the covariates with declared levels, since those of "1", "2" and "3+" look numeric."""
    return frame.astype(dict.fromkeys(names, "category"))


def learn_encoding(covariates: Any) -> Encoding:
    frame, named = _as_frame(covariates, "W", one_row=False)
    levels: dict[str, list[str] | None] = {}
    for name in frame:
        column = frame[name]
        numeric = pd.api.types.is_numeric_dtype(column)
        if not (numeric or isinstance(column.dtype, pd.CategoricalDtype)):
            # A few words among numbers are slips, which encoding then names.
            numeric = 0.5 < pd.to_numeric(column, errors="coerce").notna().mean() < 1
        levels[str(name)] = None if numeric else sorted(set(map(_level, column.dropna())))
    return Encoding(levels, named)


def informative_columns(
    encoding: Encoding, covariates: Array
) -> tuple[dict[str, Indices], list[Notice]]:
    """Return each covariate's columns that vary and repeat no other, and who has none left."""
    names = np.array(encoding.columns)
    spread, varies = np.ptp(covariates, axis=0), _varies(covariates)
    centred = (covariates - covariates.mean(axis=0))[:, varies] / spread[varies]
    centred /= np.linalg.norm(centred, axis=0)
    used = varies.copy()
    used[varies] = ~np.triu(np.abs(centred.T @ centred) > 1 - 1e-12, k=1).any(axis=0)
    columns, warnings = {}, []
    for name, levels in encoding.levels.items():
        if len(levels or ()) >= len(covariates) > 3:
            text = f'The covariate "{name}" has a level for every site, so predicts no other.'
            warnings.append(Notice("useless_covariate", text))
        if used[names == name].any():
            columns[name] = np.flatnonzero(used & (names == name))
        else:
            cause = "repeats another" if varies[names == name].any() else "is the same at all sites"
            text = f'The covariate "{name}" {cause}, and was dropped.'
            warnings.append(Notice("useless_covariate", text))
    return columns, warnings


def extrapolation_warnings(
    encoding: Encoding, low: Array, high: Array, targets: Array
) -> list[list[Notice]]:
    """Return, for each target, a warning for each covariate outside the sites' range."""
    return [
        [
            Notice(
                "covariate_outside_range",
                f'"{encoding.columns[j]}" is {target[j]:g}, outside the range of the sites '
                f"({low[j]:g} to {high[j]:g}). The prediction extrapolates, and its interval may "
                "not cover.",
            )
            for j in ((target < low) | (target > high)).nonzero()[0]
        ]
        for target in targets
    ]


def _varies(covariates: Array) -> Mask:
    return np.asarray(np.ptp(covariates, axis=0) > 1e-12 * np.abs(covariates).max(axis=0))


def _as_frame(covariates: Any, what: str, *, one_row: bool) -> tuple[pd.DataFrame, bool]:
    """Return a table with text labels, and whether the labels are the user's own.

    A flat list is one row if `one_row`, and otherwise one column.
    """
    try:
        if isinstance(covariates, dict) and not any(map(np.ndim, covariates.values())):
            covariates = [covariates]
        frame = pd.DataFrame(covariates)
        if one_row and np.ndim(covariates) == 1 and not isinstance(next(iter(covariates)), dict):
            frame = frame.T
    except (TypeError, ValueError, StopIteration):
        raise InputError(f"{what} must be a table with one row a site.") from None
    if not len(frame):
        raise InputError(f"{what} has no rows. Give one row a site.")
    named = any(isinstance(label, str) for label in frame.columns)
    frame = frame.infer_objects().rename(columns=str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f'{what} has two columns named "{repeated}". Rename one of them.')
    return frame, named


def _encode(value: Any, levels: list[str] | None, place: str) -> list[float]:
    if pd.isna(value) is True:
        raise InputError(f"{place} is missing (NaN). Give it a value.")
    if levels is None:
        with suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(number := float(value)):
                return [number]
        raise InputError(f"{place} is not a finite number. Give one.")
    if (label := _level(value)) not in levels:
        raise InputError(
            f'{place} is "{label}", a level that no site has. Give one of {levels}.',
            code="invalid_covariate",
        )
    return [label == level for level in levels]


def _level(value: Any) -> str:
    # A table of mixed columns turns the level 1 into 1.0.
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
