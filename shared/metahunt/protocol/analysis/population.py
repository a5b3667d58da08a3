"""A population as an analyst describes it: figures for each feature, and never a row."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from metahunt.protocol.scalars import Label, Number
from metahunt.support.arrays import Array
from metahunt.support.validation import Closed

SHAPE_STEPS = 41
Share = Annotated[Number, Field(ge=0, le=1)]


class Spread(Closed):
    """A numeric feature. What is left out is as among the fit's own people."""

    mean: Number | None = None
    sd: Annotated[Number, Field(ge=0)] | None = None
    shape: Annotated[list[Share], Field(min_length=SHAPE_STEPS, max_length=SHAPE_STEPS)] | None = (
        Field(None, description="The shares of people at even steps, from 4 sd below to 4 above.")
    )

    @model_validator(mode="after")
    def _shape_has_a_scale(self) -> Self:
        if self.shape is not None and not (any(self.shape) and self.sd and self.mean is not None):
            raise ValueError("a `shape` needs a `mean`, a positive `sd` and some positive share")
        return self


class People(Closed):
    """A feature that is left out is as among the fit's own people."""

    shares: dict[Label, Annotated[dict[Label, Share], Field(max_length=200)]] = Field(
        {}, max_length=100, description="By feature and level. Levels left out divide the rest."
    )
    numbers: dict[Label, Spread] = Field({}, max_length=100)
    count: int | None = Field(None, ge=1, le=10**12, description="How many were described.")


def shape_steps() -> Array:
    """Return where a `shape` has its shares, in standard deviations from the mean."""
    return np.linspace(-4, 4, SHAPE_STEPS)
