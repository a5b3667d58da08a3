"""What is measured on each person, and the arms between which it is compared."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from metahunt.protocol.analysis.units import Unit, unit_named_by
from metahunt.protocol.scalars import (
    Between,
    Criterion,
    Label,
    Levels,
    Number,
    Range,
    check_distinct,
    check_listed,
)
from metahunt.support.validation import Closed, added

MOST_ARMS, MOST_TIMES = 10, 50
_Times = Annotated[list[Annotated[Number, Field(ge=0)]], Field(min_length=1, max_length=MOST_TIMES)]
_Chance = Annotated[float, Field(gt=0, lt=1)]
LABEL = "What operators and readers are shown in place of the name."
LEVEL_LABELS = "What readers are shown in place of each level."
Kind = Literal["mean", "risk", "risk_by_time", "rate"]


class Labelled(Closed):
    """What has `levels`, and may give each a label."""

    level_labels: Levels | None = added(None, LEVEL_LABELS, since=3)

    @property
    def shown_levels(self) -> dict[str, str]:
        levels = getattr(self, "levels", None) or []
        return dict(zip(levels, self.level_labels or levels, strict=True))

    @model_validator(mode="after")
    def _a_label_a_level(self) -> Self:
        wanted = len(getattr(self, "levels", None) or ())
        if self.level_labels and len(self.level_labels) != wanted:
            raise ValueError(
                f"`level_labels` must list {wanted} labels, one for each level and in their order"
                if wanted
                else "`level_labels` goes with `levels`; remove it, or list them"
            )
        return self


class Outcome(Labelled):
    column: Label
    range: Range | None = None
    levels: Levels | None = Field(None, description="Without `event`, its words for 0 and for 1.")
    label: Label | None = added(None, LABEL)
    event: Criterion | None = added(None, "The levels, or the numbers, that count as the event.")
    time: Label | None = added(None, "The column with the time of the event or of censoring.")
    time_label: Label | None = added(None, LABEL)
    times: _Times | None = added(None, "The function is the risk by each of these.")
    exposure: Label | None = added(None, "The column of time at risk. The function is a rate.")
    unit: Unit | None = added(None, "That of the time or the exposure.", since=3)
    hazard_ratio: bool = added(False, "Releases carry what a hazard ratio needs.", since=3)

    @property
    def kind(self) -> Kind:
        """What the function is. It follows from the other fields, and is never signed."""
        if self.exposure:
            return "rate"
        if self.time:
            return "risk_by_time"
        return "risk" if self.is_binary else "mean"

    @property
    def is_risk(self) -> bool:
        return self.kind in ("risk", "risk_by_time")

    @property
    def link(self) -> Literal["identity", "logit", "log"]:
        """The scale on which a model of this kind of outcome is linear."""
        return "log" if self.kind == "rate" else "logit" if self.is_risk else "identity"

    @property
    def is_binary(self) -> bool:
        """Whether each person's cell is read as 0 or 1. That of a rate may be, too."""
        return bool(self.levels or self.event)

    @property
    def ends(self) -> tuple[float, float] | None:
        return (0.0, 1.0) if self.is_binary else self.range

    @property
    def follow_up(self) -> str | None:
        return self.time or self.exposure

    @property
    def time_unit(self) -> str | None:
        return (
            self.unit or unit_named_by(self.time_label or "") or unit_named_by(self.follow_up or "")
        )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.levels and (self.range or (len(self.levels) != 2 and not self.event)):
            raise ValueError(
                "give `range`, or two `levels` of which the second is the event, or more `levels` "
                "with an `event` that lists some"
            )
        if isinstance(self.event, Between) and self.levels:
            raise ValueError("the outcome has `levels`, so `event` must list some of them")
        if isinstance(self.event, list):
            if not self.levels:
                raise ValueError(
                    "`event` lists levels, so give all of them as `levels`. For a number, write "
                    "event = { min = 10 }"
                )
            check_listed(self.event, self.levels, "event")
            check_distinct(self.event)
            if len(self.event) == len(self.levels):
                raise ValueError("`event` lists every level; leave out those that are no event")
        return self

    @model_validator(mode="after")
    def _followed_one_way(self) -> Self:
        if bool(self.time) != bool(self.times) or (self.time_label and not self.time):
            raise ValueError("give both `time`, the column, and `times`, at which to give the risk")
        if self.unit and not self.follow_up:
            raise ValueError("`unit` is that of a `time` or an `exposure`; give one, or remove it")
        if self.unit and (named := unit_named_by(self.time_label or "")) not in (None, self.unit):
            raise ValueError(f"`unit` is {self.unit}, and `time_label` says {named}; change one")
        if self.hazard_ratio and not self.time:
            raise ValueError("a hazard ratio needs follow-up; give `time` and `times`")
        if self.time and self.exposure:
            raise ValueError("give `time` for a risk or `exposure` for a rate, not both")
        if self.time and not self.is_binary:
            raise ValueError('a risk needs an event; give levels = ["0", "1"], or `event`')
        if any(early >= late for early, late in pairwise(self.times or ())):
            raise ValueError("`times` must rise, and hold no time twice")
        if self.exposure and self.ends and self.ends[0] < 0:
            raise ValueError("a rate needs a count; let `range` start at 0")
        return self


class Treatment(Labelled):
    column: Label
    treated: Label | None = None
    control: Label | None = None
    propensity: _Chance | Annotated[list[_Chance], Field(max_length=MOST_ARMS)] | None = Field(
        None, description="The chance of treatment, or of each arm, where the design fixes it."
    )
    arms: Annotated[Levels, Field(max_length=MOST_ARMS)] | None = added(
        None, "In place of `treated` and `control`. The first is the control."
    )
    label: Label | None = added(None, LABEL)

    @property
    def levels(self) -> list[str]:
        """The arms, with the control first."""
        return self.arms or [arm for arm in (self.control, self.treated) if arm]

    @property
    def chances(self) -> list[float] | None:
        if isinstance(self.propensity, float):
            return [1 - self.propensity, self.propensity]
        return self.propensity

    @model_validator(mode="after")
    def _arms_differ(self) -> Self:
        if len(self.levels) < 2 or (self.arms and (self.treated or self.control)):
            raise ValueError("give `treated` and `control`, or list the `arms`, the control first")
        check_distinct(reversed(self.levels))
        if (chances := self.chances) is not None and not (
            len(chances) == len(self.levels) and math.isclose(sum(chances), 1, abs_tol=0.021)
        ):
            raise ValueError(
                f"`propensity` must list {len(self.levels)} chances that add up to 1, one an arm"
            )
        return self
