"""The numbers, words and conditions of which documents are made."""

import base64
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictFloat,
    StrictInt,
    Tag,
)

from metahunt.support.text import label_key, quoted
from metahunt.support.validation import Closed

# Far beyond any measurement, yet small enough that sums of squares stay finite.
LARGEST_NUMBER = 1e100


def as_label(value: Any) -> Any:
    """Let `treated = 1` and `levels = [true, false]` mean what they say."""
    return str(value).lower() if isinstance(value, int | float) else value


def _readable(label: str) -> str:
    if not label_key(label) or not label.isprintable():
        raise ValueError("must be visible text on one line")
    return label


def check_distinct(labels: Iterable[str]) -> None:
    seen = set()
    for label in labels:
        if label_key(label) in seen:
            raise ValueError(f'"{label}" stands twice (letter case and spaces do not count)')
        seen.add(label_key(label))


def check_listed(given: Iterable[str], levels: list[str], place: str) -> None:
    for label in given:
        if label_key(label) not in map(label_key, levels):
            raise ValueError(f'{place} has "{label}", which is none of {quoted(levels)}')


def _distinct_levels(levels: list[str]) -> list[str]:
    check_distinct(levels)
    return levels


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("must be [low, high], with low below high")
    return ends


def _moderate(number: float) -> float:
    if abs(number) > LARGEST_NUMBER:
        raise ValueError(f"must lie within ±{LARGEST_NUMBER:g}; use larger units")
    return number


def _scalar(value: Any) -> float | str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) or (isinstance(value, int | float) and abs(value) <= LARGEST_NUMBER):
        return value
    raise ValueError("must be a finite number or a level")


def _paragraphs(text: str) -> str:
    if not " ".join(text.split()).isprintable():
        raise ValueError("must be visible text")
    return text


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _from_base64(value: Any) -> Any:
    return base64.b64decode(value, validate=True) if isinstance(value, str) else value


Count = Annotated[StrictInt, Field(ge=1, le=10**9)]
Blob = Annotated[
    bytes,
    BeforeValidator(_from_base64),
    PlainSerializer(lambda content: base64.b64encode(content).decode(), str, when_used="json"),
    Field(repr=False),
]
Number = Annotated[StrictFloat, AfterValidator(_moderate)]
Label = Annotated[str, Field(max_length=200), BeforeValidator(as_label), AfterValidator(_readable)]
Levels = Annotated[
    list[Label], Field(min_length=2, max_length=200), AfterValidator(_distinct_levels)
]
Range = Annotated[tuple[Number, Number], AfterValidator(_ascending)]
Value = Annotated[int | float | str, PlainValidator(_scalar, json_schema_input_type=float | str)]
Words = Annotated[list[Label], BeforeValidator(as_list)]
Prose = Annotated[str, Field(max_length=4000), AfterValidator(_paragraphs)]


class Between(Closed):
    """Both ends count as inside, and either may be left open."""

    min: float | None = None
    max: float | None = None

    def holds(self, values: Any) -> Any:
        """Say which of an array's numbers lie inside. NaN does not."""
        low = -float("inf") if self.min is None else self.min
        return (low <= values) & (values <= (float("inf") if self.max is None else self.max))


def _has_an_inside(ends: Between) -> Between:
    if ends.min is ends.max is None:
        raise ValueError("give `min`, `max` or both")
    if ends.min is not None and ends.max is not None and ends.min > ends.max:
        raise ValueError("`min` must not lie above `max`")
    return ends


Condition = Between | list[Value] | Value
# Choosing first keeps the other kind's complaints out of the message.
Criterion = Annotated[
    Annotated[Between, AfterValidator(_has_an_inside), Tag("range")]
    | Annotated[Words, Field(min_length=1, max_length=200), Tag("levels")],
    Discriminator(lambda given: "range" if isinstance(given, dict | Between) else "levels"),
]
