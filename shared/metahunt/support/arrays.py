"""Array types, and the checks that name the first wrong entry of an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metahunt.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Error curves have four digits and are many, so they are kept in single precision.
Curves = NDArray[np.float32]
LARGEST_ERROR = 1e30
Texts = np.ndarray[Any, Any]  # of StringDType, which NumPy's annotations do not carry through


def finite_array(values: Any, name: str, dimensions: int, *, or_nan: bool = False) -> Array:
    """Return a copy of `values` as floats."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        if (entries := np.array(values, dtype=object)).ndim == dimensions:
            refuse_entries(~np.vectorize(_is_number)(entries), name, "is not a number. Give one")
        raise InputError(f"{name} must hold numbers only, in rows of one length.") from None
    if array.ndim != dimensions or array.size == 0:
        wanted = "a list of numbers" if dimensions == 1 else "a table of numbers"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    if or_nan:
        refuse_entries(np.isinf(array), name, "is infinite. Give a finite number, or NaN")
    else:
        refuse_entries(~np.isfinite(array), name, "is NaN or infinite. Give a finite number")
    return array


def finite_vector(values: Any, name: str, length: int, each: str) -> Array:
    vector = finite_array(values, name, 1)
    if len(vector) != length:
        raise InputError(f"{name} has {len(vector)} entries. Give {length}, one for each {each}.")
    return vector


def distribution(weights: Any, name: str, n_points: int) -> Array:
    """Return weights over the grid, scaled to sum to one."""
    vector = finite_vector(weights, name, n_points, "grid point")
    refuse_entries(vector < 0, name, "is negative. Weights must be zero or more")
    if not vector.any():
        raise InputError(f"{name} are all zero. Give some grid point a positive weight.")
    vector /= vector.max()  # first, so that the sum cannot overflow
    vector /= vector.sum()
    return vector


def _is_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def refuse_entries(wrong: Mask, name: str, complaint: str) -> None:
    if wrong.any():
        place = ", ".join(str(index) for index in np.argwhere(wrong)[0])
        raise InputError(f"{name}[{place}] {complaint}.")
