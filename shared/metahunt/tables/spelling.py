"""How one site writes a column, where that differs from what the analysis declares."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from metahunt.protocol.question import Label
from metahunt.validation import Closed


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Words = Annotated[list[Label], BeforeValidator(_listed)]


class Spelling(Closed):
    """`levels` maps each declared level, or a number of a numeric column, to its local spellings.

    `invalid` says what becomes of text among numbers and of unknown levels, and `outside` of
    numbers beyond the declared range.
    """

    levels: dict[Label, Words] = Field(default_factory=dict)
    missing: Words = Field(default_factory=list)
    invalid: Literal["refuse", "missing"] = "refuse"
    outside: Literal["refuse", "missing", "clip"] = "refuse"
