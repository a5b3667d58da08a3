"""How one site writes a column, where that differs from what the analysis declares."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from metahunt.protocol.analysis.units import Unit
from metahunt.protocol.scalars import Label, Words, as_list
from metahunt.support.validation import Closed


def _quoted_keys(levels: Any) -> Any:
    if isinstance(levels, dict) and any(isinstance(own, dict) for own in levels.values()):
        raise ValueError('a level with a dot needs quotes, as in "0.5" = "half"')
    return levels


# An empty spelling is a blank cell, such as a box that was not ticked.
Spellings = Annotated[list[Literal[""] | Label], BeforeValidator(as_list)]
Levels = Annotated[dict[Label, Spellings], BeforeValidator(_quoted_keys)]


class Spelling(Closed):
    """`levels` maps each declared level, or a number of a numeric column, to its local spellings.

    `invalid` says what becomes of text among numbers and of unknown levels, and `outside` of
    numbers beyond the declared range.
    """

    levels: Levels = Field(default_factory=dict)
    missing: Words = Field(default_factory=list)
    invalid: Literal["refuse", "missing"] = "refuse"
    outside: Literal["refuse", "missing", "clip"] = "refuse"


class LocalColumn(Spelling):
    """`name` is the column's header here. `where` takes it from another of the person's rows.

    A time or an exposure may have its own `unit`. Or it runs `from` one column's date `to` the
    first of some others that has one, and `dates` may give the order of day, month and year.
    """

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    name: Label | None = None
    where: dict[Label, Spellings] = Field(default_factory=dict)
    unit: Unit | None = None
    start: Label | None = Field(None, alias="from")
    to: Words = Field(default_factory=list)
    dates: Literal["dmy", "mdy", "ymd"] | None = None

    @model_validator(mode="after")
    def _dates_or_a_number(self) -> Self:
        if bool(self.start) != bool(self.to) or (self.dates and not self.start):
            raise ValueError("give both `from`, the column of the first date, and `to`")
        if self.start and (self.name or self.unit or self.where):
            raise ValueError("a time that is made from dates takes no `name`, `unit` or `where`")
        return self
