"""Numbers, lists and functionals in words."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.protocol.scalars import Between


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
    first = words.partition(" ")[0].rstrip(",")
    is_word = len(words) > 2 and first.isalpha() and first.islower()
    return words[0].upper() + words[1:] if is_word else words


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else "p > 0.99" if value > 0.99 else f"p = {value:.2g}"


def functional_name(functional: NamedFunctional, labels: Mapping[str, str] | None = None) -> str:
    if not isinstance(functional, GridFunctional):
        return "the average"
    if functional.at:
        return f"the value where {conditions(functional.at, labels)}"
    within = f"the average where {conditions(functional.subgroup or {}, labels)}"
    if not functional.versus:
        return within
    against = {"difference": "less", "ratio": "divided by", "odds_ratio": "as an odds ratio to"}
    return (
        f"{within}, {against[functional.scale]} that where {conditions(functional.versus, labels)}"
    )


def conditions(conditions: Mapping[str, Any], labels: Mapping[str, str] | None) -> str:
    return listed(
        f"{(labels or {}).get(name, name)} is {condition(value)}"
        for name, value in conditions.items()
    )


def condition(value: Any) -> str:
    if isinstance(value, Between):
        ends = (("at least", value.min), ("at most", value.max))
        return (
            " and ".join(f"{word} {end:g}" for word, end in ends if end is not None) or "anything"
        )
    return listed(map(as_given, value if isinstance(value, list) else [value]), "or")
