"""Read what describes a target: its covariates, or its weights over the grid."""

from collections.abc import Mapping
from pathlib import Path

from metahunt.errors import InputError
from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.grid import WEIGHT
from metahunt.protocol.analysis.question import Feature
from metahunt.support.arrays import Array
from metahunt.tables.formats.header import loose_key
from metahunt.tables.inputs.site_columns import SITE_HEADING, warn_of_total
from metahunt.tables.reader import open_table, read_table
from metahunt.tables.table import Table


def read_targets(
    path: Path, covariates: Mapping[str, Covariate], decimal: str | None = None
) -> list[dict[str, float | str]]:
    """Read one target a row. Columns that are not covariates are passed over."""
    if not covariates:
        raise InputError("There are no covariates to read. Predict without a targets file.")
    specs = as_columns(covariates)
    warn_of_total(table := _open(path, covariates), "a target")
    columns = table.records(specs, decimal)
    return [dict(zip(specs, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def read_target_names(path: Path, covariates: Mapping[str, Covariate]) -> list[str] | None:
    """Return the targets' names, if a column is headed site, name or target and is no covariate."""
    table = _open(path, covariates)
    names = (name for name in table.cells if name not in [*covariates, *table.noticed])
    return next((list(table.cells[name]) for name in names), None)


def read_weights(path: Path, decimal: str | None = None) -> Array:
    """Read a column named "weight", with one row a grid point."""
    return read_table(path, {"weight": WEIGHT}, decimal=decimal, complete=True)["weight"]


def _open(path: Path, covariates: Mapping[str, Covariate]) -> Table:
    taken = set(map(loose_key, covariates))
    headings = [heading for heading in ("site", "name", "target") if heading not in taken]
    return open_table(path, as_columns(covariates), headings, worth_noticing=SITE_HEADING)


def as_columns(covariates: Mapping[str, Covariate]) -> dict[str, Feature]:
    return {
        name: Feature.model_construct(range=covariate.range, levels=covariate.levels)
        for name, covariate in covariates.items()
    }
