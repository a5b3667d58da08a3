"""A target's own rows as weights over the grid, made on the analyst's machine."""

from pathlib import Path

import numpy as np

from metahunt.arrays import Array
from metahunt.errors import InputError
from metahunt.protocol.manifest import Manifest
from metahunt.tables.delimited import read_table

# Squared numeric distances are at most about one a feature, so no number outweighs a level.
_OTHER_LEVEL = 1e3


def population_weights(manifest: Manifest, rows: Path | str, decimal: str | None = None) -> Array:
    """Return the share of the people in the file `rows` who lie nearest to each grid point.

    Numeric features are scaled by the grid's extent. A person with a missing feature is matched
    on the others, and one who is equally near several points is shared between them.
    """
    columns = read_table(Path(rows), manifest.features, decimal=decimal)
    people = np.column_stack(list(columns.values()))
    people = people[~np.isnan(people).all(axis=1)]
    if not len(people):
        raise InputError(f"{Path(rows).name} has no value of any feature. Give the people's rows.")
    grid = manifest.grid.as_numbers(manifest.features)
    extents = np.ptp(grid, axis=0)

    weights = np.zeros(len(grid))
    for block in np.array_split(people, 1 + len(people) * len(grid) // 2**21):
        distances = np.zeros((len(block), len(grid)))
        for column, feature in enumerate(manifest.features.values()):
            gaps = np.nan_to_num(block[:, column, None] - grid[:, column])
            if feature.levels:
                distances += _OTHER_LEVEL * (gaps != 0)
            elif extents[column]:
                distances += (gaps / extents[column]) ** 2
        nearest = distances <= distances.min(axis=1, keepdims=True) + 1e-12
        weights += (nearest / nearest.sum(axis=1, keepdims=True)).sum(axis=0)
    return weights / len(people)
