"""Functionals as JSON: subgroups and points, named by the grid's features."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from metahunt.method.options import Scale
from metahunt.protocol.scalars import Condition, Value
from metahunt.support.validation import Closed, added

Conditions = Annotated[dict[str, Condition], Field(min_length=1)]


class GridFunctional(Closed):
    """A subgroup's mean, that against the mean of `versus`, or the value `at` one grid point.

    A subgroup gives some features a value, a list of values or a range, and all must hold.
    """

    subgroup: Conditions | None = None
    versus: Conditions | None = None
    at: dict[str, Value] | None = None
    scale: Scale = added("difference", "How the subgroup is set against `versus`.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.at is None) == (self.subgroup is None) or (self.versus and self.at is not None):
            raise ValueError("give `subgroup`, or `subgroup` and `versus`, or `at`")
        if self.scale != "difference" and not self.versus:
            raise ValueError(f"a {self.scale} compares two groups; give `subgroup` and `versus`")
        return self


NamedFunctional = (
    Annotated[
        Annotated[Literal["mean"], Tag("name")] | Annotated[GridFunctional, Tag("object")],
        # Choosing first keeps the other kind's complaints out of the message.
        Discriminator(lambda given: "name" if isinstance(given, str) else "object"),
    ]
    | None
)


def scale_of(functional: object) -> Scale:
    """It may also be the method's own `Contrast`."""
    return getattr(functional, "scale", "difference")
