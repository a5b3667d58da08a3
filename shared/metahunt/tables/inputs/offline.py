"""Tables of covariates, functions and grid points, for work with no coordinator."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from metahunt.errors import InputError
from metahunt.method.sites.covariates import with_levels
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.grid import WEIGHT, Grid
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array, Mask
from metahunt.support.text import label_key
from metahunt.support.validation import validate
from metahunt.tables.formats.header import ROW_NAMES
from metahunt.tables.inputs.site_columns import (
    column_of_sites,
    drop_remarks,
    places_among,
    site_key,
    warn_of_total,
    warn_of_typos,
)
from metahunt.tables.reader import read_all_cells, without_units
from metahunt.tables.table import Table


@dataclass(frozen=True)
class SiteTables:
    """`specs` describes the columns of `covariates`."""

    names: list[str]
    specs: dict[str, Covariate]
    covariates: pd.DataFrame
    functions: Array
    sizes: Array | None
    errors: Array | None


def read_sites(
    covariates: Path,
    functions: Path,
    site_column: str,
    size_column: str | None,
    categorical: Sequence[str],
    decimal: str | None,
    errors: Path | None = None,
) -> SiteTables:
    """Pair the rows of the two tables by name where both have names, or else in order."""
    W, F = (without_units(read_all_cells(path)) for path in (covariates, functions))
    for table in (W, F):
        warn_of_total(table, "a site")
    names, others = _take_names(W, site_column), _take_names(F, site_column)
    drop_remarks(W, only_numbers=False)
    drop_remarks(F, only_numbers=True)
    if len(W.lines) != len(F.lines):
        raise InputError(
            f"{W.name} has {len(W.lines)} rows and {F.name} has {len(F.lines)}. Give each a header "
            "and then one row a site, with no totals or notes."
        )
    order = list(range(len(F.lines)))
    if names and others and -1 in (order := places_among(others, names)):
        line = W.lines[order.index(-1)]
        raise InputError(f"{F.name} lacks the site on {W.unit} {line} of {W.name}. Add its row.")

    specs, sizes = W.infer(categorical), None
    if size_column:
        column = W.spelling(size_column)
        sizes = W.read({column: Feature()}, decimal, complete=True)[column]
        del specs[column]
    for name, spec in specs.items():
        if len(spec.levels or ()) == len(W.lines):
            raise InputError(
                f'{W.name}, column "{name}" has another word for every site, so it cannot be a '
                "covariate. Name it with --site-column, or remove it."
            )
    levelled = [name for name, spec in specs.items() if spec.levels]
    for name in levelled:
        warn_of_typos(W, name)
    values = F.read(dict.fromkeys(F.cells, Feature()), decimal, complete=errors is None)
    names = names or others or [str(number + 1) for number in order]
    functions_read = np.array(list(values.values())).T[order]
    has_value = ~np.isnan(functions_read)
    return SiteTables(
        names,
        {name: Covariate.model_construct(levels=spec.levels) for name, spec in specs.items()},
        with_levels(pd.DataFrame(W.records(specs, decimal), index=order), levelled),
        functions_read,
        sizes,
        None if errors is None else _read_curves(errors, F, names, has_value, site_column, decimal),
    )


def _read_curves(
    path: Path, F: Table, names: list[str], has_value: Mask, site_column: str, decimal: str | None
) -> Array:
    """Return (m, R, G). A site with no row, or only empty ones, has no curves."""
    table = without_units(read_all_cells(path))
    owners = _take_labels(table, site_column, may_repeat=True)
    if not owners and len(table.lines) % len(names) == 0:
        owners = np.repeat(names, len(table.lines) // len(names)).tolist()
    # Columns are paired by their headings if they can be, and then others may stand beside them.
    heads = list(F.cells if F.cells.keys() <= table.cells.keys() else table.cells)
    if not owners or len(heads) != len(F.cells):
        raise InputError(
            f"{table.name} does not match {F.name}. Give it the same {len(F.cells)} columns of "
            f'grid points, and the column "{site_column}", which says whose curve each row is.'
        )
    sites = np.array(places_among(names, owners))
    if (sites < 0).any():
        raise InputError(
            f"{F.name} lacks the site on {table.unit} {table.lines[int(sites.argmin())]} of "
            f"{table.name}. Correct its name, or remove its curves."
        )
    columns = table.read(dict.fromkeys(heads, Feature()), decimal)
    rows = np.array([columns[head] for head in heads]).T
    is_curve = ~np.isnan(rows).all(axis=1)
    for head, lacking in zip(heads, (np.isnan(rows) & has_value[sites]).T, strict=True):
        table.refuse(head, lacking & is_curve, "missing", "Only a gap may be left empty.")
    curves = np.full((len(names), np.bincount(sites).max(), len(heads)), np.nan)
    for site in np.unique(sites[is_curve]):
        own = np.nan_to_num(rows[is_curve & (sites == site)])
        curves[site], curves[site, : len(own)] = 0, own
    return curves


def read_grid(
    path: Path | None,
    n_points: int,
    decimal: str | None,
    arm: str | None = None,
    time: str | None = None,
) -> tuple[dict[str, Feature], Grid, Strata]:
    """Read one row a grid point, with one column a feature, and "weight" if wanted.

    Without features, the points have the one feature "point", which counts them from 1. The
    columns named `arm` and `time` are the strata, and no features.
    """
    if (arm or time) and not path:
        raise InputError("--arm-column and --time-column name columns of --grid. Give that too.")
    features, points, weights = {}, {}, None
    if path:
        table = read_all_cells(path)
        table.cells.pop(ROW_NAMES, None)
        # Only a row too many can be units: "placebo" may well stand above the doses 10 and 20.
        table = without_units(table) if len(table.lines) > n_points else table
        if len(table.lines) != n_points:
            raise InputError(
                f"{path.name} has {len(table.lines)} rows, and the functions have {n_points} "
                "columns. Give one row a column, and name any column of sites with --site-column."
            )
        arm, time = (name and table.spelling(name) for name in (arm, time))
        features = table.infer([arm] if arm else []) | ({time: Feature()} if time else {})
        weight = next((name for name in features if label_key(name) == "weight"), None)
        points = table.records(features | ({weight: WEIGHT} if weight else {}), decimal)
        if weight:
            weights, _ = points.pop(weight), features.pop(weight)
    points = points or {"point": np.arange(1.0, n_points + 1).tolist()}
    grid = validate(Grid, {"points": points, "weights": weights}, "The grid")
    strata = Strata.among(grid.points, arm, time)
    features = features or {"point": Feature()}
    return {name: own for name, own in features.items() if name not in strata.names}, grid, strata


def _take_names(table: Table, site_column: str) -> list[str]:
    names = _take_labels(table, site_column)
    if len(set(map(site_key, names))) < len(names):
        raise InputError(f"{table.name} names a site twice. Keep one row a site.")
    return names


def _take_labels(table: Table, site_column: str, *, may_repeat: bool = False) -> list[str]:
    column = column_of_sites(table, site_column, may_repeat=may_repeat)
    names = list(table.cells.pop(ROW_NAMES, ()))
    if column:
        names = list(table.cells.pop(column))
    elif any(names == [str(first + row) for row in range(len(names))] for first in (0, 1)):
        names = []  # mere row numbers, from 0 or from 1
    return names
