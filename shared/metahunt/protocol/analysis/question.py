"""What an analysis asks: an outcome, perhaps a treatment, features and covariates."""

from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from metahunt.protocol.analysis.covariates import Covariate
from metahunt.protocol.analysis.feature import Feature as Feature
from metahunt.protocol.analysis.feature import check_sources, source_columns
from metahunt.protocol.analysis.outcome import LABEL, Labelled, Outcome, Treatment
from metahunt.protocol.analysis.policy import PolicyRequest
from metahunt.protocol.analysis.totals import TotalsPlan, check_summable
from metahunt.protocol.names import Name
from metahunt.protocol.scalars import (
    LARGEST_NUMBER,
    Between,
    Criterion,
    Label,
    Prose,
    check_distinct,
    check_listed,
)
from metahunt.support.notices import Notice
from metahunt.support.text import label_key
from metahunt.support.validation import Closed, added, lowest_format
from metahunt.totals.choice import Minimums
from metahunt.totals.layout import Layout

_MEAN_OF_BANDS = ". For a number that is cut, use `share_of`, or declare it as a confounder too"


class Question(Closed):
    """All of an analysis but its grid."""

    name: Name
    estimand: Literal["mean", "cate", "arms"]
    outcome: Outcome
    treatment: Treatment | None = None
    features: dict[Label, Feature] = Field(default_factory=dict, max_length=100)
    covariates: dict[Label, Covariate] = Field(default_factory=dict, max_length=100)
    sites: list[Name] | None = Field(None, min_length=1, description="If absent, every site.")
    complete_cases: bool = Field(False, description="Leave out rows that lack a feature.")
    policy: PolicyRequest | None = None
    uncertainty: bool = added(False, "Ask for unbiased values, gaps, error curves and a profile.")
    title: Label | None = added(None, LABEL)
    description: Prose | None = added(None, "What the analysis is for, in plain text.")
    include: Annotated[dict[Label, Criterion], Field(max_length=100)] = added(
        {}, "Who is eligible: for any column, a level, a list of levels, or a range."
    )
    confounders: Annotated[dict[Label, Feature], Field(max_length=100)] = added(
        {}, "Like features, and adjusted for, but not on the grid."
    )
    totals: TotalsPlan | None = added(None, "Also ask for sums over everyone, masked.", since=3)

    @property
    def format(self) -> int:
        has_list = self.treatment and isinstance(self.treatment.propensity, list)
        is_new = has_list or self.estimand == "arms" or not self.features
        return max(lowest_format(self), 2 if is_new else 1)

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Where a site's function must lie: the outcome's range, or ± its width for an effect."""
        if self.outcome.kind == "rate":
            return None if self.estimand == "cate" else (0.0, LARGEST_NUMBER)
        if self.outcome.ends is None or self.estimand != "cate":
            return self.outcome.ends
        low, high = self.outcome.ends
        return low - high, high - low

    @property
    def arm_column(self) -> str | None:
        """The grid's column of arms. An effect is one function, and has none."""
        return self.treatment.column if self.treatment and self.estimand == "arms" else None

    @property
    def strata(self) -> dict[str, list[str] | list[float]]:
        """The columns that are added to the analyst's grid: the arms, and then the times."""
        found: dict[str, list[str] | list[float]] = {}
        if self.treatment and self.arm_column:
            found[self.arm_column] = self.treatment.levels
        if self.outcome.time and self.outcome.times:
            found[self.outcome.time] = self.outcome.times
        return found

    @property
    def traits(self) -> dict[str, Feature]:
        """All that describes a person: the features, and then the confounders."""
        return self.features | self.confounders

    @property
    def has_releases(self) -> bool:
        return self.totals is None or self.totals.releases

    @property
    def on_the_grid(self) -> dict[str, Feature]:
        return self.features if self.has_releases else {}

    @property
    def in_totals(self) -> Self:
        """The question as a contribution reads it, with the totals' own features as traits."""
        if not self.totals:
            return self
        return self.model_copy(update={"confounders": self.confounders | self.totals.features})

    @property
    def layout(self) -> Layout:
        """That of a contribution."""
        treatment = self.treatment
        return Layout(
            self.outcome.kind,
            len(treatment.levels) if treatment else 1,
            tuple(len(own.levels or ()) for own in self.in_totals.traits.values()),
            tuple(self.outcome.times or ()),
            bool(treatment and not treatment.chances),
            len(self.features),
            len(self.confounders),
            tuple(own.range or (0, 1) for own in self.in_totals.traits.values() if not own.levels),
        )

    @property
    def minimums(self) -> Minimums:
        """What the trustee enforces."""
        given = dict(self.policy or ()) | dict(self.totals or ())
        names = (own.name for own in fields(Minimums))
        return Minimums(**{name: given[name] for name in names if given.get(name)})

    @property
    def columns(self) -> dict[str, Feature]:
        """What a site reads: the outcome, any treatment, the traits' columns, and any follow-up."""
        outcome, treatment = self.outcome, self.treatment
        found = {outcome.column: Feature(range=outcome.range, levels=outcome.levels)}
        if treatment:
            found[treatment.column] = Feature(levels=treatment.levels)
        found |= source_columns(self.traits)
        return found | ({outcome.follow_up: Feature()} if outcome.follow_up else {})

    @property
    def labels(self) -> dict[str, str]:
        """What to show for each column and covariate that has a label."""
        outcome = self.outcome
        found = {name: spec.label for name, spec in self.covariates.items()}
        found |= {name: spec.label for name, spec in self.in_totals.traits.items()}
        found |= {outcome.column: outcome.label, outcome.time or "": outcome.time_label}
        found |= {self.treatment.column: self.treatment.label} if self.treatment else {}
        return {name: label for name, label in found.items() if label}

    @property
    def level_labels(self) -> dict[str, dict[str, str]]:
        """What to show for the levels of each column and covariate that labels them."""
        specs: dict[str, Labelled] = {**self.covariates, **self.in_totals.traits}
        specs |= {own.column: own for own in (self.outcome, self.treatment) if own}
        return {name: spec.shown_levels for name, spec in specs.items() if spec.level_labels}

    @property
    def quantity(self) -> str:
        """Say what the function's values are, as on an axis."""
        name, kind = self.outcome.label or self.outcome.column, self.outcome.kind
        if self.estimand == "cate":
            return f"Effect on {'the rate of ' * (kind == 'rate')}{name}"
        return {"mean": "Mean ", "rate": "Rate of "}.get(kind, "Risk of ") + name

    @property
    def link(self) -> Literal["identity", "logit", "log"]:
        """The scale on which the features' effects add up."""
        return "identity" if self.estimand == "cate" else self.outcome.link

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

    def barred_from_privacy(self) -> list[str]:
        """Return the parts that have no differentially private release, each with its reason."""
        shares = any(spec.share_of for spec in self.covariates.values())
        parts = {
            "`times`, since one person's censoring moves everyone's value": self.outcome.times,
            "`exposure`, since a count over a short time has no bound": self.outcome.exposure,
            "confounders, since one person moves everyone's weight": self.confounders,
            "`share_of`, since no noisy sum counts a level's people": shares,
        }
        return [reason for reason, is_used in parts.items() if is_used]

    def overlaps(self) -> list[Notice]:
        """Return a warning for each number that is a feature both as it is and in bands."""
        numbers = {label_key(s.column or n): n for n, s in self.features.items() if not s.levels}
        return [
            Notice(
                "column_used_twice",
                f'"{name}" and "{number}" are made from one column. Answers by one hold the other '
                "fixed, so they miss much of the difference between the bands. To compare bands, "
                f'publish the analysis without "{number}", or with it as a confounder.',
            )
            for name, spec in self.features.items()
            if spec.cuts and (number := numbers.get(label_key(spec.column or name)))
        ]

    def admits(self, site: str) -> bool:
        return self.sites is None or site in self.sites

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.estimand == "cate" and not (self.treatment and len(self.treatment.levels) == 2):
            raise ValueError(
                'estimand "cate" needs a [treatment] with column, treated and control. For more '
                'arms, ask for "arms"'
            )
        if self.estimand == "arms" and self.treatment is None:
            raise ValueError('estimand "arms" needs a [treatment] with column and arms')
        if self.estimand == "mean" and self.treatment is not None:
            raise ValueError(
                'estimand "mean" takes no [treatment]; remove it, or ask for "cate" or "arms"'
            )
        if self.outcome.hazard_ratio and self.estimand != "arms":
            raise ValueError(
                'a hazard ratio compares arms; give a [treatment] and the estimand "arms", or '
                "remove `hazard_ratio`"
            )
        if self.outcome.hazard_ratio and self.has_releases and not self.uncertainty:
            raise ValueError("a hazard ratio from releases needs `uncertainty = true`")
        roles = [self.treatment and self.treatment.column, self.outcome.follow_up]
        names = [*self.features, *self.confounders, *(self.totals.features if self.totals else ())]
        for traits in (names, source_columns(self.in_totals.traits)):
            check_distinct(name for name in [self.outcome.column, *roles, *traits] if name)
        check_sources(self.traits)
        if self.policy and self.policy.epsilon:
            if barred := self.barred_from_privacy():
                raise ValueError(f"policy.epsilon does not go with {'; nor '.join(barred)}")
            if lacking := self.lacking_for_privacy():
                raise ValueError(f"policy.epsilon needs {' and '.join(lacking)}")
        return self

    @model_validator(mode="after")
    def _can_be_summed(self) -> Self:
        if not self.totals:
            return self
        if self.estimand == "cate":
            raise ValueError('[totals] does not go with the estimand "cate"; ask for "arms"')
        if self.policy and self.policy.epsilon:
            raise ValueError("[totals] are exact, so they do not go with policy.epsilon; drop one")
        check_summable(self.outcome, self.in_totals.traits, self.layout)
        return self

    @model_validator(mode="after")
    def _covariates_have_sources(self) -> Self:
        check_distinct(self.covariates)
        levels = {name: spec.levels for name, spec in self.traits.items() if spec.levels}
        numeric = [name for name in self.traits if name not in levels]
        for name, covariate in self.covariates.items():
            if covariate.mean_of is not None and covariate.mean_of not in numeric:
                raise ValueError(
                    f"covariates.{name}.mean_of must be a numeric feature or confounder: {numeric}"
                    + _MEAN_OF_BANDS * any(spec.cuts for spec in self.traits.values())
                )
            for source, counted in (covariate.share_of or {}).items():
                if source not in levels:
                    raise ValueError(
                        f"covariates.{name}.share_of must name a feature or confounder with "
                        f"levels: {list(levels)}"
                    )
                check_listed(counted, levels[source], f"covariates.{name}.share_of")
                if len(set(map(covariate.counts, levels[source]))) < 2:
                    raise ValueError(f"covariates.{name}.share_of must list some levels, not all")
        if sum(covariate.row_count for covariate in self.covariates.values()) > 1:
            raise ValueError("only one covariate can be the row_count")
        return self

    @model_validator(mode="after")
    def _criteria_suit_their_columns(self) -> Self:
        check_distinct(self.include)
        declared = {label_key(name): spec for name, spec in self.in_totals.columns.items()}
        read_as = {label_key(name): spec.column for name, spec in self.in_totals.traits.items()}
        for name, criterion in self.include.items():
            if (spec := declared.get(label_key(name))) is None:
                if column := read_as.get(label_key(name)):
                    raise ValueError(
                        f'`include` names columns, and "{name}" is made from "{column}". Give the '
                        "criterion on that column, as a range if it is a number"
                    )
                continue
            if isinstance(criterion, Between) and spec.levels:
                raise ValueError(f"`include.{name}` gives a range, but the column has levels")
            if isinstance(criterion, list) and spec.levels:
                check_listed(criterion, spec.levels, f"`include.{name}`")
            elif isinstance(criterion, list) and not all(map(_is_number, criterion)):
                raise ValueError(f"`include.{name}` gives words, but the column is numeric")
        return self


def _is_number(word: str) -> bool:
    try:
        return abs(float(word)) <= LARGEST_NUMBER
    except ValueError:
        return False
