"""DataFrames, read by the same rules as files."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from metahunt.errors import InputError
from metahunt.protocol.grid import Grid
from metahunt.protocol.question import Feature
from metahunt.tables.column import Column
from metahunt.tables.table import Table
from metahunt.text import label_key, quoted


def frame_cells(frame: pd.DataFrame, columns: Sequence[str], what: str) -> Table:
    """Return the columns, with the rows counted from 1."""
    keys = [label_key(str(label)) for label in frame.columns]
    if unclear := [name for name in columns if keys.count(label_key(name)) != 1]:
        raise InputError(
            f"{what} needs one column each for {quoted(unclear)}.", code="missing_column"
        )
    cells = {name: series_cells(frame.iloc[:, keys.index(label_key(name))]) for name in columns}
    return Table(what, cells, range(1, len(frame) + 1))


def series_cells(series: "pd.Series[Any]") -> Column:
    if not pd.api.types.is_float_dtype(series):
        return Column.of_values(series.astype(object).where(series.notna(), None).tolist())
    numbers = series.to_numpy(np.float64, na_value=np.nan)
    if str(series.dtype).lower() == "float32":  # 57.7 in single precision is 57.70000076 in double
        numbers = numbers.astype(np.float32).astype(StringDType()).astype(np.float64)
    return Column(np.zeros(len(series), StringDType()), numbers)


def grid_from_frame(frame: pd.DataFrame) -> tuple[dict[str, Feature], Grid]:
    """Take every column for a feature: numeric, or with the levels that it holds."""
    table = frame_cells(frame, [str(label) for label in frame.columns], "The grid")
    levelled = [str(label) for label in frame if not pd.api.types.is_numeric_dtype(frame[label])]
    features = table.infer(levelled)
    return features, Grid(points=table.records(features, "."))
