"""A ratio's logarithm, made linear at the sites' pooled values.

A site's own ratio is undefined without events, and biased with few. Its place on the tangent is
neither, so every site counts and none needs a correction.
"""

from dataclasses import dataclass

import numpy as np

from metahunt.errors import InputError
from metahunt.support.arrays import Array, Mask

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Tangent:
    """Near the pooled parts a and b, the log ratio is offset + slopes[0] a - slopes[1] b."""

    scale: str
    slopes: Array
    offset: float

    def moved_to(self, parts: Array, ends: Array) -> Array:
        """Centre `ends` (3, targets, 1) on the exact log ratios of the targets' `parts`.

        The same error moves a ratio of smaller parts further, so the interval widens with that.
        """
        if len(wrong := np.flatnonzero(~_is_inside(self.scale, parts))):
            whose = f"target {wrong[0] + 1}" if len(parts) > 1 else "the target"
            raise _no_ratio(self.scale, parts[wrong[0]], f"predicted for {whose}")
        logs, slopes = _link(self.scale, parts)
        stretch = np.linalg.norm(slopes, axis=1, keepdims=True) / np.linalg.norm(self.slopes)
        return np.asarray(logs[:, :1] - logs[:, 1:] + np.maximum(stretch, 1) * (ends - ends[0]))


def tangent_at(scale: str, parts: Array) -> Tangent:
    if not _is_inside(scale, parts):
        raise _no_ratio(scale, parts, "pooled over the sites")
    logs, slopes = _link(scale, parts)
    return Tangent(scale, slopes, float(np.subtract(*(logs - slopes * parts))))


def check_scale(scale: str, bounds: tuple[float, float] | None) -> None:
    """Refuse a scale that values within these bounds do not have."""
    if scale == "hazard_ratio":
        raise InputError(
            "A hazard ratio needs an analysis with a time and arms, and cannot be had from risks "
            'alone. Give the scale "difference", "ratio" or "odds_ratio".',
            code="no_hazard_ratio",
        )
    if scale not in ("difference", "ratio", "odds_ratio"):
        raise InputError(f'scale is {scale!r}. Give "difference", "ratio" or "odds_ratio".')
    if scale != "difference" and bounds and bounds[0] < 0:
        raise can_be_negative()
    if scale == "odds_ratio" and bounds and bounds[1] > 1:
        raise InputError(
            "An odds ratio compares risks, and these values can exceed 1. Ask for the ratio.",
            code="no_ratio",
        )


def can_be_negative() -> InputError:
    return InputError(
        "These values can be negative, so their ratio means nothing. Ask for the difference. A "
        "ratio needs an event, a rate, or an outcome whose `range` starts at 0; and for a "
        'treatment the estimand "arms".',
        code="no_ratio",
    )


def _link(scale: str, parts: Array) -> tuple[Array, Array]:
    if scale == "cumulative_hazard":
        hazards = -np.log1p(-parts)
        return np.log(hazards), 1 / (hazards * (1 - parts))
    rest = 1 - parts if scale == "odds_ratio" else 1.0
    return np.log(parts / rest), 1 / (parts * rest)


def _is_inside(scale: str, parts: Array) -> Mask:
    most = np.inf if scale == "ratio" else 1 - _ROUNDING
    least = _ROUNDING * np.abs(parts).max(axis=-1, keepdims=True)
    return np.asarray(((parts > least) & (parts < most)).all(axis=-1))


def _no_ratio(scale: str, parts: Array, whence: str) -> InputError:
    needed = "positive" if scale == "ratio" else "between 0 and 1"
    return InputError(
        f"There is no {scale.replace('_', ' ')}: its parts, {whence}, are {parts[0]:.3g} and "
        f"{parts[1]:.3g}, and both must be {needed}. Ask for the difference.",
        code="no_ratio",
    )
