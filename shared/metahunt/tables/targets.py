"""Read what describes a target: its covariates, or its weights over the grid."""

from pathlib import Path

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.protocol.question import Feature, Question
from metahunt.tables.analysis_file import WEIGHT
from metahunt.tables.delimited import read_table
from metahunt.tables.table import as_labels


def read_targets(
    path: Path, question: Question, decimal: str | None = None
) -> list[dict[str, float | str]]:
    """Read one target a row. Columns that are not covariates are passed over."""
    specs = {
        name: Feature(range=covariate.range, levels=covariate.levels)
        for name, covariate in question.target_covariates.items()
    }
    if not specs:
        raise InputError(f'"{question.name}" has no covariates. Predict without a targets file.')
    columns = read_table(path, specs, decimal=decimal, complete=True)
    labels = [as_labels(columns[name], spec) for name, spec in specs.items()]
    return [dict(zip(specs, row, strict=True)) for row in zip(*labels, strict=True)]


def read_weights(path: Path, decimal: str | None = None) -> Array:
    """Read a column named "weight", with one row a grid point."""
    return read_table(path, {"weight": WEIGHT}, decimal=decimal, complete=True)["weight"]
