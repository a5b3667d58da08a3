"""A spreadsheet's line of totals, which must not count as a person."""

from decimal import Decimal

import numpy as np

from metahunt.arrays import Array, Mask

_LONGEST_FOOTER = 10


def totals_rows(outcome: Array, features: Array, ends: tuple[float, float] | None) -> Mask:
    """Mark the last rows that have no feature, and the sum or the mean of the outcomes above."""
    found = np.zeros(len(outcome), bool)
    described = np.flatnonzero(~np.isnan(features).all(axis=1))
    first = max(described.max(initial=0) + 1, len(outcome) - _LONGEST_FOOTER)
    footer = [row for row in range(first, len(outcome)) if not np.isnan(outcome[row])]
    for start in footer:  # a mean may stand below a sum, and both below a person without features
        above = outcome[:start][~np.isnan(outcome[:start])]
        for row in footer:
            found[row] |= row >= start and _sums_up(float(outcome[row]), above, ends)
    return found


def _sums_up(value: float, above: Array, ends: tuple[float, float] | None) -> bool:
    distinct = np.unique(above)
    if len(above) < 2 or (len(distinct) <= 2 and value in distinct):  # a binary outcome's own value
        return False
    decimals = -int(Decimal(repr(value)).normalize().as_tuple().exponent)
    rounding = 0.5 * 10.0 ** -max(decimals, 0)
    total = float(above.sum().clip(*ends) if ends else above.sum())  # as `outside = "clip"` has it
    return any(
        abs(value - summary) <= slack + 1e-9 * abs(summary)
        for summary, slack in [
            (total, max(rounding, 1e-4 * abs(total))),  # the cells above may be rounded too
            (float(above.mean()), max(min(rounding, above.std() / 4), above.std() / 1000)),
        ]
    )
