"""Covariates as operators and analysts give them, checked against what the manifest declares."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from metahunt.errors import InputError
from metahunt.protocol.analysis.question import Covariate
from metahunt.protocol.scalars import LARGEST_NUMBER
from metahunt.support.text import label_key, quoted


def check_covariates(
    given: Mapping[str, Any], declared: Mapping[str, Covariate], who: str
) -> dict[str, float | str]:
    """Return `given` in the manifest's order and spelling, with numbers as numbers."""
    values = given if given.keys() == declared.keys() else _as_declared(given, declared, who)
    return {
        name: _checked(values[name], spec, f'{who}: the covariate "{name}"')
        for name, spec in declared.items()
    }


def _as_declared(
    given: Mapping[str, Any], declared: Mapping[str, Covariate], who: str
) -> dict[str, Any]:
    values = {label_key(name): value for name, value in given.items()}
    known = set(map(label_key, declared))
    unknown = [name[:80] for name in given if label_key(name) not in known]
    absent = [name for name in declared if label_key(name) not in values]
    faults = [f"has the unknown covariate {name!r}" for name in unknown[:3]]
    if absent:
        faults.append(f"lacks the covariate {quoted(absent)}")
    if len(values) < len(given):
        faults.append("gives one covariate twice")
    if faults:
        wanted = f"exactly these: {quoted(declared)}" if declared else "none"
        raise InputError(f"{who} {' and '.join(faults)}. Give {wanted}.", code="invalid_covariate")
    return {name: values[label_key(name)] for name in declared}


def _checked(value: Any, spec: Covariate, place: str) -> float | str:
    if spec.levels:
        for level in spec.levels:
            if label_key(level) == label_key(str(value)):
                return level
        wanted = f"one of {quoted(spec.levels)}"
    else:
        low, high = spec.ends or (1 if spec.row_count else -LARGEST_NUMBER, LARGEST_NUMBER)
        with suppress(TypeError, ValueError):
            if low <= float(value) <= high:
                return float(value)
        wanted = "a positive count" if spec.row_count else "a finite number, such as 120 or 0.5"
        if spec.ends:
            wanted = f"a number from {low:g} to {high:g}"
    raise InputError(f"{place} must be {wanted}.", code="invalid_covariate")
