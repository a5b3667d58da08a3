"""What an analysis asks: an outcome, perhaps a treatment, features and covariates."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictFloat, StrictInt, model_validator

from metahunt.protocol.names import Name
from metahunt.text import label_key
from metahunt.validation import Closed, added

# Far beyond any measurement, yet small enough that sums of squares stay finite.
LARGEST_NUMBER = 1e100


def _as_label(value: Any) -> Any:
    """Let `treated = 1` and `levels = [true, false]` mean what they say."""
    return str(value).lower() if isinstance(value, int | float) else value


def _readable(label: str) -> str:
    if not label_key(label) or not label.isprintable():
        raise ValueError("must be visible text on one line")
    return label


def _distinct(labels: Iterable[str]) -> None:
    seen = set()
    for label in labels:
        if label_key(label) in seen:
            raise ValueError(f'"{label}" stands twice (letter case and spaces do not count)')
        seen.add(label_key(label))


def _distinct_levels(levels: list[str]) -> list[str]:
    _distinct(levels)
    return levels


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("must be [low, high], with low below high")
    return ends


def _moderate(number: float) -> float:
    if abs(number) > LARGEST_NUMBER:
        raise ValueError(f"must lie within ±{LARGEST_NUMBER:g}; use larger units")
    return number


Number = Annotated[StrictFloat, AfterValidator(_moderate)]
Label = Annotated[str, Field(max_length=200), BeforeValidator(_as_label), AfterValidator(_readable)]
Levels = Annotated[
    list[Label], Field(min_length=2, max_length=200), AfterValidator(_distinct_levels)
]
Range = Annotated[tuple[Number, Number], AfterValidator(_ascending)]


class Outcome(Closed):
    column: Label
    range: Range | None = None
    levels: Levels | None = Field(None, description="A binary outcome's words for 0 and for 1.")

    @property
    def ends(self) -> tuple[float, float] | None:
        return (0.0, 1.0) if self.levels else self.range

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.levels and (self.range or len(self.levels) != 2):
            raise ValueError("give `range`, or two `levels` of which the second is the event")
        return self


class Treatment(Closed):
    column: Label
    treated: Label
    control: Label
    propensity: float | None = Field(
        None, gt=0, lt=1, description="The chance of treatment, where the design fixes it."
    )

    @model_validator(mode="after")
    def _arms_differ(self) -> Self:
        _distinct([self.treated, self.control])
        return self


class Feature(Closed):
    """A column that describes a person: numeric, unless it has levels."""

    range: Range | None = None
    levels: Levels | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.range and self.levels:
            raise ValueError("give `range` or `levels`, not both")
        return self


class Covariate(Closed):
    """A fact about a site. The operator states it, unless `mean_of` or `row_count` is set."""

    range: Range | None = None
    levels: Levels | None = None
    mean_of: Label | None = None
    row_count: bool = False

    @property
    def computed(self) -> bool:
        return self.row_count or self.mean_of is not None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.range, self.levels, self.mean_of, self.row_count))) > 1:
            raise ValueError("give at most one of `range`, `levels`, `mean_of` and `row_count`")
        return self


Count = Annotated[StrictInt, Field(ge=1, le=10**9)]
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
    epsilon: Epsilon | None = Field(None, description="Release with differential privacy.")


class Question(Closed):
    """All of an analysis but its grid."""

    name: Name
    estimand: Literal["mean", "cate"]
    outcome: Outcome
    treatment: Treatment | None = None
    features: dict[Label, Feature] = Field(min_length=1, max_length=100)
    covariates: dict[Label, Covariate] = Field(default_factory=dict, max_length=100)
    sites: list[Name] | None = Field(None, min_length=1, description="If absent, every site.")
    complete_cases: bool = Field(False, description="Leave out rows that lack a feature.")
    policy: PolicyRequest | None = None
    uncertainty: bool = added(False, "Ask for unbiased values, gaps, error curves and a profile.")

    @property
    def format(self) -> int:
        return 2 if self.uncertainty or (self.policy and self.policy.min_events) else 1

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Where a site's function must lie: the outcome's range, or ± its width for an effect."""
        if self.outcome.ends is None or self.estimand == "mean":
            return self.outcome.ends
        low, high = self.outcome.ends
        return low - high, high - low

    @property
    def target_covariates(self) -> dict[str, Covariate]:
        return {name: spec for name, spec in self.covariates.items() if not spec.row_count}

    def lacking_for_privacy(self) -> list[str]:
        """Return what must still be declared before one person's influence has a bound."""
        lacking = [] if self.outcome.ends else ["outcome.range"]
        lacking += [
            f"features.{name}.range"
            for name, feature in self.features.items()
            if not (feature.range or feature.levels)
        ]
        if self.treatment and self.treatment.propensity is None:
            lacking.append("treatment.propensity")
        return lacking

    def admits(self, site: str) -> bool:
        return self.sites is None or site in self.sites

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.estimand == "cate" and self.treatment is None:
            raise ValueError('estimand "cate" needs a [treatment] with column, treated and control')
        if self.estimand == "mean" and self.treatment is not None:
            raise ValueError('estimand "mean" takes no [treatment]; remove it, or ask for "cate"')
        treatment = [self.treatment.column] if self.treatment else []
        _distinct([self.outcome.column, *treatment, *self.features])
        _distinct(self.covariates)
        numeric = [name for name, feature in self.features.items() if not feature.levels]
        for name, covariate in self.covariates.items():
            if covariate.mean_of is not None and covariate.mean_of not in numeric:
                raise ValueError(f"covariates.{name}.mean_of must be a numeric feature: {numeric}")
        if sum(covariate.row_count for covariate in self.covariates.values()) > 1:
            raise ValueError("only one covariate can be the row_count")
        if self.policy and self.policy.epsilon and (lacking := self.lacking_for_privacy()):
            raise ValueError(f"policy.epsilon needs {' and '.join(lacking)}")
        return self
