"""A site's size, and a rounded description of its people."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field, StrictBool, StrictInt

from metahunt.errors import InputError
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.scalars import LARGEST_NUMBER, Count, Label, Number
from metahunt.support.validation import Closed, added

ROUNDED_TO = 10


class Moments(Closed):
    mean: Number
    sd: Annotated[Number, Field(ge=0)]


class Profile(Closed):
    """Counts are to the nearest 10. A feature that too few people have a value of is left out."""

    people: Count
    levels: dict[Label, dict[Label, Annotated[StrictInt, Field(ge=0)]]] = Field({})
    numbers: dict[Label, Moments] = Field({})
    poor_overlap: StrictBool = added(False, "Format 3: many have hardly their like in some arm.")

    def check_against(self, features: Mapping[str, Feature]) -> None:
        for name, counts in self.levels.items():
            levels = features[name].levels if name in features else None
            if not levels or counts.keys() != set(levels):
                raise _impossible(f'it does not count the levels that the analysis gives "{name}"')
            slack = (len(counts) + 1) * ROUNDED_TO // 2
            if max(counts.values()) > self.people or sum(counts.values()) > self.people + slack:
                raise _impossible(f'the levels of "{name}" hold more people than the site has')
        for name, moments in self.numbers.items():
            if name not in features or features[name].levels:
                raise _impossible(f'"{name}" is no numeric feature of the analysis')
            low, high = features[name].range or (-LARGEST_NUMBER, LARGEST_NUMBER)
            if not (low <= moments.mean <= high and moments.sd <= (high - low) / 2):
                raise _impossible(f'no people within the range of "{name}" have that mean and sd')


def _impossible(cause: str) -> InputError:
    return InputError(
        f"The release's profile is impossible: {cause}. Prepare the release again with the agent.",
        code="invalid_profile",
    )
