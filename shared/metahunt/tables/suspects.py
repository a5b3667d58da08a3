"""Numbers that can be read, but look like codes for no answer."""

import re

import numpy as np

from metahunt.support.arrays import Array, Mask
from metahunt.tables.formats.cells import Column

_CODES = [
    sign * code
    for n in (10**digits - 1 for digits in range(1, 8))  # 9, 99 and so on
    for code in (n, n - 1, n - 2, n // 9 * 8, n // 9 * 7, n + 0.9, n + 0.99)
    for sign in (1, -1)
] + [-1, -2, -3]
_NO_ANSWER = re.compile(
    r"refus|declin|(n't|not|nt) know|unknown|missing|no (answer|response|data)|inapplic|skipped"
    r"|not (applic|ask|answer|record|stated|done|avail|assess)|prefer not|^(n/?a|dk)$"
    r"|keine angabe|wei(ß|ss) nicht|unbekannt|verweigert|fehlend|sait pas|no sabe|no contesta",
    re.I,
)
_FEWEST = 10
_FAR = 1.5  # times the rest's interquartile range, beyond its last value


def labelled_as_no_answer(column: Column, values: Array) -> Mask:
    if column.numbers is None or not (labelled := column.has_text & ~np.isnan(values)).any():
        return np.zeros(len(values), bool)
    labels = [label for label in set(column.text[labelled].tolist()) if _NO_ANSWER.search(label)]
    # A scale's labelled end is no such code, or lies next to its other values.
    is_apart = _gaps(values, np.isin(values, _CODES) & labelled) > 1.5
    return np.asarray(labelled & (np.isin(column.text, labels) | is_apart))


def far_codes(values: Array) -> Mask:
    """Mark values such as -99 and 999 that lie far from all the others."""
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST or not np.isin([known.min(), known.max()], _CODES).any():
        return np.zeros(len(values), bool)
    is_code = np.isin(values, _CODES)
    if len(rest := values[~is_code & ~np.isnan(values)]) < _FEWEST:
        return np.zeros(len(values), bool)
    spread = max(np.subtract(*np.quantile(rest, [0.75, 0.25])), 2 * _step(rest))
    gaps = _gaps(values, is_code) * _step(rest)
    codes = np.where(is_code, values, 0)
    _, own, counts = np.unique(codes, return_inverse=True, return_counts=True)
    # One value alone may be a person's, unless nobody could be that far out.
    is_far_alone = (gaps > max(np.ptp(rest), spread)) & (np.abs(values) > 70)
    is_far = np.where(counts[own] > 1, gaps > _FAR * spread, is_far_alone)
    is_below_zero = (values <= -7) & (rest.min() >= 0) & (gaps > spread / 4)
    # A single digit is a code only beyond a short scale. Below the rest it is a low value.
    is_low = (values > 0) & (values < min(10, rest.max()))
    return np.asarray(is_code & ~is_low & (is_far | is_below_zero))


def _gaps(values: Array, is_code: Mask) -> Array:
    """Return how many of the other values' steps each code lies beyond them."""
    if not len(rest := values[~is_code & ~np.isnan(values)]):
        return np.zeros(len(values))
    beyond = np.maximum(values - rest.max(), rest.min() - values)
    return np.where(is_code, beyond / _step(rest), 0)


def _step(values: Array) -> float:
    steps = np.diff(np.unique(values))
    return float(max(steps.min(), 0.05 * np.ptp(values))) if len(steps) else 1.0
