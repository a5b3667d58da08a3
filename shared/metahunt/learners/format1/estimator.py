"""A function that is best for one site: tuned, shrunk to its people, and kept within range."""

import numpy as np

from metahunt.learners.design import Regress, Task, distinct_values
from metahunt.learners.format1.doubly_robust import scores_of
from metahunt.support.arrays import Array


def tuned_values(regress: Regress, task: Task) -> Array:
    design = task.design
    return regress(design.people, scores_of(task, regress), design.grid, design.bends)


def drop_what_has_no_room(features: Array, has_levels: list[bool], room: int) -> list[int]:
    """Blank the features that find no room, going by the manifest's order. Return their places."""
    dropped = []
    for place, (column, levelled) in enumerate(zip(features.T, has_levels, strict=True)):
        others = max(len(distinct_values(column)) - 1, 0)
        if (cost := others if levelled else min(others, 1)) > room:
            column[:] = np.nan
            dropped.append(place)
        else:
            room -= cost
    return dropped


def clipped(
    values: Array, estimand: str, bounds: tuple[float, float] | None, *, is_share: bool
) -> Array:
    """Keep within the declared range. Ones and zeros give probabilities even without one."""
    if is_share:
        values = values.clip(-1 if estimand == "cate" else 0, 1)
    return values.clip(*bounds) if bounds else values
