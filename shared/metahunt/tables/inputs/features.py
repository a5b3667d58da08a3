"""The features of an analyst's own people, from a file or a DataFrame."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from metahunt.protocol.analysis.feature import Feature, made_from, source_columns
from metahunt.support.arrays import Array
from metahunt.tables.inputs.frames import frame_cells
from metahunt.tables.reader import read_table


def population_features(
    features: Mapping[str, Feature], rows: pd.DataFrame | Path | str, decimal: str | None = None
) -> Array:
    """Return (people, features), with levels as their places and NaN where a cell is missing.

    The rows hold the columns that sites read, so a number is cut into its bands here.
    """
    specs = source_columns(features)
    if isinstance(rows, pd.DataFrame):
        columns = frame_cells(rows, list(specs), "The population").read(specs, ".")
    else:
        columns = read_table(Path(rows), specs, decimal=decimal)
    return made_from(np.column_stack(list(columns.values())), features)
