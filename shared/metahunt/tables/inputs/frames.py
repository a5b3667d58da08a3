"""DataFrames, read by the same rules as files."""

from collections.abc import Sequence

import pandas as pd

from metahunt.errors import InputError
from metahunt.protocol.analysis.grid import Grid
from metahunt.protocol.analysis.question import Feature
from metahunt.support.text import label_key, quoted
from metahunt.tables.formats.statistical import series_cells
from metahunt.tables.table import Table


def frame_cells(frame: pd.DataFrame, columns: Sequence[str], what: str) -> Table:
    """Return the columns, with the rows counted from 1."""
    keys = [label_key(str(label)) for label in frame.columns]
    if unclear := [name for name in columns if keys.count(label_key(name)) != 1]:
        raise InputError(
            f"{what} needs one column each for {quoted(unclear)}.", code="missing_column"
        )
    cells = {name: series_cells(frame.iloc[:, keys.index(label_key(name))]) for name in columns}
    return Table(what, cells, range(1, len(frame) + 1))


def grid_from_frame(frame: pd.DataFrame) -> tuple[dict[str, Feature], Grid]:
    """Take every column for a feature: numeric, or with the levels that it holds."""
    frame = frame.drop(columns=frame.attrs.get("strata", []), errors="ignore")
    table = frame_cells(frame, [str(label) for label in frame.columns], "The grid")
    levelled = [str(label) for label in frame if not pd.api.types.is_numeric_dtype(frame[label])]
    features = table.infer(levelled)
    return features, Grid(points=table.records(features, "."))
