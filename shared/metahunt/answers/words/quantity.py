"""What a number stands for, and so how it is written: a risk in percent, a difference signed."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from metahunt.answers.words.wording import figure
from metahunt.support.arrays import Array

MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class Quantity:
    """With `in_percent`, a value is a risk and a difference is in percentage points.

    `per` is a rate's unit, such as "per person-year".
    """

    name: str
    form: Literal["value", "difference", "ratio"] = "value"
    in_percent: bool = False
    bounds: tuple[float, float] | None = None
    per: str = ""

    @property
    def neutral(self) -> float | None:
        """The value that means no difference."""
        return {"difference": 0.0, "ratio": 1.0}.get(self.form)

    @property
    def unit(self) -> str:
        """The words that follow a number."""
        return "percentage points" if self.in_percent and self.form == "difference" else self.per

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def clip(self, values: Any) -> Array:
        """A site's unbiased estimate can pass a bound, where no real value is."""
        return np.asarray(values if self.bounds is None else np.clip(values, *self.bounds))

    def write(self, value: float | None, width: float | None = None) -> str:
        """A value deserves no more digits than the `width` of its interval gives it."""
        is_finite = value is not None and math.isfinite(value)
        text = self._digits(float(self.clip(value)) if is_finite else value, width)
        if self.form == "difference" and text[0].isdigit() and text.strip("0.,"):
            text = f"+{text}"
        is_risk = self.in_percent and self.form == "value" and text[-1].isdigit()
        return text.replace("-", MINUS) + "%" * is_risk

    def write_distance(self, value: float | None, width: float | None = None) -> str:
        """Write a standard deviation or an error, with its unit. A ratio's is on the log scale."""
        unit = " on the log scale" if self.form == "ratio" else " points" * self.in_percent
        return self._digits(value, width).replace("-", MINUS) + unit * (value is not None)

    def _digits(self, value: float | None, width: float | None) -> str:
        if value is None or not math.isfinite(value):
            return "unbounded"
        if self.form == "ratio" and value and not 0.01 <= value < 100:
            return figure(value)
        if not (self.in_percent or self.form == "ratio"):
            return figure(value, width)
        # As in journals, a percentage has one decimal and a ratio two, unless that hides the width.
        factor, fewest = (100, 1) if self.in_percent else (1, 2)
        needed = -math.floor(math.log10(factor * width / 3)) if width else 0
        return f"{factor * value:z,.{min(max(fewest, needed), 6)}f}"


@dataclass(frozen=True)
class Finding:
    """A summary or a prediction of one number. `label` says of what, as in "by 90 days"."""

    label: str
    quantity: Quantity
    found: Any
    functional: Any = None

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.quantity.name, self.label]))

    @property
    def common(self) -> "Finding | None":
        """The common effect, where sites are so few that it should stand beside their summary."""
        common = getattr(self.found, "common", None)
        is_few = common and any(own.code == "few_sites" for own in self.found.warnings)
        return replace(self, found=common) if is_few else None

    @property
    def width(self) -> float | None:
        _, lower, upper = self.ends
        return None if np.isnan(upper - lower) else float(upper - lower)

    @property
    def estimate(self) -> str:
        return self.write(self.found.estimate)

    @property
    def interval(self) -> str:
        if self.width is None:
            return "unbounded"
        return f"{self.write(self.found.lower)} to {self.write(self.found.upper)}"

    @property
    def ends(self) -> Array:
        """The estimate and its interval, with NaN for an end that is unbounded."""
        ends = np.array([self.found.estimate, self.found.lower, self.found.upper], float)
        return np.where(np.isfinite(ends), ends, np.nan)

    @property
    def side(self) -> int:
        """1 or -1 if the whole interval lies above or below no difference, and otherwise 0."""
        neutral, (_, lower, upper) = self.quantity.neutral, self.ends
        return 0 if neutral is None else int(lower > neutral) - int(upper < neutral)

    def write(self, value: float | None) -> str:
        return self.quantity.write(value, self.width)
