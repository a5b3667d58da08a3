"""Read what describes a target: its covariates, or its weights over the grid."""

from collections.abc import Mapping
from pathlib import Path

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.protocol.question import Covariate, Feature
from metahunt.tables.analysis_file import WEIGHT
from metahunt.tables.delimited import open_table, read_table


def read_targets(
    path: Path, covariates: Mapping[str, Covariate], decimal: str | None = None
) -> list[dict[str, float | str]]:
    """Read one target a row. Columns that are not covariates are passed over."""
    if not covariates:
        raise InputError("There are no covariates to read. Predict without a targets file.")
    specs = {
        name: Feature.model_construct(range=covariate.range, levels=covariate.levels)
        for name, covariate in covariates.items()
    }
    columns = open_table(path, specs).records(specs, decimal)
    return [dict(zip(specs, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def read_weights(path: Path, decimal: str | None = None) -> Array:
    """Read a column named "weight", with one row a grid point."""
    return read_table(path, {"weight": WEIGHT}, decimal=decimal, complete=True)["weight"]
