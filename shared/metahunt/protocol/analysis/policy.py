"""What a site's policy usually allows, and what an analysis may ask of it."""

from typing import Annotated

from pydantic import Field

from metahunt.protocol.scalars import Count
from metahunt.support.validation import Closed, added

# What a site's policy allows unless it says otherwise.
USUAL_MOST_POINTS, USUAL_MOST_TIMES = 10_000, 6
FEWEST_PEOPLE, SMALLEST_GROUP = 30, 10
Epsilon = Annotated[float, Field(ge=0.001, le=1000)]


class PolicyRequest(Closed):
    """What an analysis asks of each site's policy. The stricter of the two values holds."""

    min_people: Count | None = None
    min_arm: Count | None = None
    min_level: Count | None = None
    min_leaf: Count | None = None
    min_covariate: Count | None = None
    min_difference: Count | None = None
    min_events: Count | None = added(None, "With fewer events, a release is flat.")
    people_per_parameter: Count | None = None
    max_grid_points: Count | None = None
    max_times: Count | None = added(None, "The most times at which a release gives a risk.")
    epsilon: Epsilon | None = Field(None, description="Release with differential privacy.")
