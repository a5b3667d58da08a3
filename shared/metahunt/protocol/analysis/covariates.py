"""Facts about a site: how one is declared, and the check of the values given for it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from metahunt.errors import InputError
from metahunt.protocol.analysis.outcome import LABEL, Labelled
from metahunt.protocol.scalars import LARGEST_NUMBER, Label, Levels, Range, Words
from metahunt.support.text import label_key, quoted
from metahunt.support.validation import added


class Covariate(Labelled):
    """A fact about a site. The operator states it, unless the agent computes it from the rows."""

    range: Range | None = None
    levels: Levels | None = None
    mean_of: Label | None = None
    row_count: bool = False
    share_of: Annotated[dict[Label, Words], Field(min_length=1, max_length=1)] | None = added(
        None, "One feature or confounder, and the levels whose share of the people this is."
    )
    label: Label | None = added(None, LABEL)

    @property
    def source(self) -> str | None:
        """The feature or confounder from which it is computed."""
        return self.mean_of or next(iter(self.share_of or ()), None)

    @property
    def computed(self) -> bool:
        return self.row_count or self.source is not None

    @property
    def ends(self) -> tuple[float, float] | None:
        return (0.0, 1.0) if self.share_of else self.range

    def counts(self, level: str) -> bool:
        """Say if people at this level belong to the share."""
        (levels,) = (self.share_of or {}).values()
        return label_key(level) in map(label_key, levels)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = (self.range, self.levels, self.mean_of, self.share_of, self.row_count)
        if sum(map(bool, kinds)) > 1:
            raise ValueError(
                "give at most one of `range`, `levels`, `mean_of`, `share_of` and `row_count`"
            )
        return self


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
