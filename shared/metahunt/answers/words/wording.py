"""Numbers, lists and functionals in words."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.protocol.scalars import Between

Labels = Mapping[str, str]
_AGAINST = {
    "difference": "less",
    "ratio": "divided by",
    "odds_ratio": "as an odds ratio to",
    "hazard_ratio": "as a hazard ratio to",
}


def figure(value: float | None, scale: float | None = None) -> str:
    """Write a number to the decimal place of the third digit of `scale`, by default its own."""
    if value is None or not math.isfinite(value):
        return "unbounded"
    scale = max(abs(scale or value), 1e-9 * abs(value))
    if not 1e-5 <= scale < 1e12:
        return f"{value + 0.0:.3g}"
    return f"{value:z,.{max(0, 2 - math.floor(math.log10(scale)))}f}"


def as_given(value: float | str, digits: int = 7) -> str:
    """Write a number as a person would have typed it."""
    return value if isinstance(value, str) else f"{float(f'{value:.{digits}g}'):.12g}"


def listed(words: Iterable[str], joined: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {joined} {last}" if first else last


def capitalised(words: str) -> str:
    """Start a sentence, but leave a name such as "x", "eGFR" or "mean_age" as it was typed."""
    first = words.partition(" ")[0].rstrip(",").replace("-", "")
    is_word = len(words) > 2 and first.isalpha() and first.islower()
    return words[0].upper() + words[1:] if is_word else words


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else "p > 0.99" if value > 0.99 else f"p = {value:.2g}"


def functional_name(
    functional: NamedFunctional, labels: Mapping[str, str] = {}, levels: Mapping[str, Labels] = {}
) -> str:
    if not isinstance(functional, GridFunctional):
        return "the average"
    if functional.at:
        return f"the value where {conditions(functional.at, labels, levels)}"
    within = f"the average where {conditions(functional.subgroup or {}, labels, levels)}"
    if not functional.versus:
        return within
    against = _AGAINST[functional.scale]
    return f"{within}, {against} that where {conditions(functional.versus, labels, levels)}"


def conditions(
    conditions: Mapping[str, Any], labels: Labels, levels: Mapping[str, Labels] = {}
) -> str:
    return listed(
        f"{labels.get(name, name)} is {condition(value, levels.get(name, {}))}"
        for name, value in conditions.items()
    )


def condition(value: Any, labels: Mapping[str, str] = {}) -> str:
    if isinstance(value, Between):
        ends = (("at least", value.min), ("at most", value.max))
        return (
            " and ".join(f"{word} {end:g}" for word, end in ends if end is not None) or "anything"
        )
    written = map(as_given, value if isinstance(value, list) else [value])
    return listed((labels.get(own, own) for own in written), "or")
