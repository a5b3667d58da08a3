"""A fit and a question, from which every route, page, command and download takes its numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Generic, Protocol, TypeVar

from metahunt.answers.new_sites import Target, numbered, with_both_intervals
from metahunt.answers.omissions import attempt
from metahunt.answers.sections.by_arm import ByArm, arranged
from metahunt.answers.sections.follow_up import FollowUp, leading
from metahunt.answers.subject import Subject
from metahunt.answers.words.quantity import Finding
from metahunt.errors import InputError
from metahunt.method.options import Scale, level
from metahunt.populations.strata import Answered, answer_each, answer_for_each
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional, scale_of
from metahunt.support.validation import validate

Targets = Sequence[Mapping[str, Any]]


class Answering(Protocol):
    """A `Fit`, or one that a client reaches at a coordinator."""

    @property
    def subject(self) -> Subject: ...
    @property
    def followed(self) -> FollowUp: ...
    def summary(self, request: api.SummaryRequest) -> api.Summary: ...
    def total(self, request: api.TotalRequest) -> api.Total: ...
    def predict(
        self, query: api.Query, targets: Targets, contributions: bool
    ) -> api.Predictions: ...


Source = TypeVar("Source", bound=Answering)


@dataclass(frozen=True, eq=False)
class Results(Generic[Source]):
    """If the query leaves the arm or the time open, each is answered, and one is in `focus`.

    Arms are then compared on the `scale`, or else as differences and any ratios. With `of_totals`,
    what is found together is a total for all people, and not a summary of the sites.
    """

    fit: Source
    query: api.Query = field(default_factory=partial(api.Query, functional="mean"))
    scale: Scale | None = None
    contributions: bool = False
    of_totals: bool = False
    _summaries: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def subject(self) -> Subject:
        return self.fit.subject

    def asking(self, **changes: Any) -> "Results[Source]":
        return replace(self, query=self.query.model_copy(update=changes))

    def for_a_page(self) -> "Results[Source]":
        """A page's table has every scale. It leads with any other than the difference."""
        is_kept = self.scale in (None, "difference")
        return Results(
            self.fit, self.query if is_kept else self.asking(functional=self.focus).query
        )

    def summary(self, functional: NamedFunctional, leave_one_out: bool = False) -> Any:
        """Return what the sites found together. Several parts of a page ask for the same."""
        if (key := repr((functional, leave_one_out))) not in self._summaries:
            self._summaries[key] = self._ask(functional, leave_one_out)
        return self._summaries[key]

    def _ask(self, functional: NamedFunctional, leave_one_out: bool) -> api.Summary | api.Total:
        asked = {"functional": functional, "alpha": self.query.alpha}
        if self.of_totals:
            return self.fit.total(validate(api.TotalRequest, asked, "The request"))
        asked |= {name: getattr(self.query, name) for name in api.OverPeople.model_fields}
        asked["leave_one_out"] = leave_one_out
        return self.fit.summary(validate(api.SummaryRequest, asked, "The request"))

    def overall(self, functional: NamedFunctional) -> Finding:
        return self.subject.finding(functional, self.summary(functional))

    @cached_property
    def _scope(self) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The arms and times that the query leaves open, and the people that it is `within`."""
        strata, asked = self.subject.strata, self.query.functional
        if not (strata and isinstance(asked, GridFunctional)):
            return strata.each() if strata else [], {}
        if usual := self.subject.as_usual(asked):
            return [], strata.matching(usual.subgroup or {})[1]
        return strata.matching(asked.subgroup) if asked.subgroup and not asked.versus else ([], {})

    @property
    def is_open(self) -> bool:
        return bool(self._scope[0])

    @cached_property
    def questions(self) -> list[GridFunctional]:
        """What a table by arm and time holds."""
        strata, bounds, (wanted, within) = self.subject.strata, self.subject.bounds, self._scope
        scales: list[Any] = ["difference", *["ratio"] * bool(bounds and bounds[0] >= 0)]
        scales.append(scale_of(self.query.functional))
        scales = [self.scale] if self.scale else list(dict.fromkeys(scales))
        sides = [own | within for own in wanted or strata.each()]
        sides += [{name: own[name] for name in own if name != strata.time} for own in sides]
        found = strata.questions(*scales, within=within) if strata else []
        return [
            own for own in found if (own.versus or own.subgroup) in sides and own.subgroup in sides
        ]

    @cached_property
    def followed(self) -> FollowUp:
        if self.of_totals:
            return FollowUp(max(self.subject.strata.times, default=None))
        found = attempt("the choice of a time", lambda: self.fit.followed)
        return found or FollowUp(min(self.subject.strata.times, default=None))

    @cached_property
    def focus(self) -> NamedFunctional:
        """The one number that was asked for, or else a comparison at the time that leads."""
        if not self.is_open:
            return self.subject.as_usual(self.query.functional) or self.query.functional or "mean"
        scale = self.scale or "difference"
        questions = [own for own in self.questions if not own.versus or own.scale == scale]
        work = partial(leading, self.subject.strata, questions, self.followed.lead, self.summary)
        return attempt("the choice of an arm", work, is_asked=True) or questions[0]

    @cached_property
    def alongside(self) -> list[NamedFunctional]:
        """If the focus is an arm against the control, so are the other arms at that time."""
        if not (focus := self._comparison):
            return [self.focus]
        alike = (
            own for own in self.questions if (own.versus, own.scale) == (focus.versus, focus.scale)
        )
        return self._supported(alike) or [focus]

    @cached_property
    def control(self) -> list[NamedFunctional]:
        """The control's own value, if the focus sets an arm against it."""
        focus, time = self._comparison, self.subject.strata.time
        if not (focus and focus.versus):
            return []
        when = {time: self.followed.lead} if time else {}
        return self._supported([GridFunctional(subgroup=when | focus.versus)])

    @cached_property
    def hazard_ratios(self) -> list[NamedFunctional]:
        """If the query leaves all open, each arm's against the control, where there is one."""
        question, strata = self.subject.question, self.subject.strata
        has_them = question and strata.time and (self.of_totals or question.outcome.hazard_ratio)
        if not (has_them and self.query.functional == "mean" and self.scale != "hazard_ratio"):
            return []
        return self._supported(own for own in strata.questions("hazard_ratio") if own.versus)

    @property
    def _comparison(self) -> GridFunctional | None:
        return next((own for own in self.questions if own.versus and own == self.focus), None)

    def _supported(self, questions: Iterable[GridFunctional]) -> list[NamedFunctional]:
        return [own.functional for own in answer_each(questions, self.summary) if own.found]

    def summaries(self, leave_one_out: bool = False) -> list[Answered[Any]]:
        return answer_each(self.questions, lambda own: self.summary(own, leave_one_out))

    def by_arm(self, target: Target | None = None) -> ByArm | None:
        """Return the table by arm and time: of the sites together, or at a new site."""
        if not self.questions:
            return None
        interval = f"interval for {target.covered}" if target else "confidence interval"
        answers: Sequence[Answered[Any]] = target.leading_by_arm if target else self.summaries()
        return arranged(
            self.subject, answers, f"{level(self.query.alpha)} {interval}", self.followed
        )

    def predict(self, functional: NamedFunctional, targets: Targets) -> api.Predictions:
        """Return predictions with the interval that the query names."""
        query = self.query.model_copy(update={"functional": functional})
        return self.fit.predict(query, targets, self.contributions)

    def predictions(self, targets: Targets) -> list[list[Answered[api.Prediction]]]:
        """Return each target's answers to the `questions`."""
        return answer_for_each(
            self.questions,
            len(targets),
            lambda own, some: self.predict(own, targets[some]).predictions,
        )

    def new_sites(self, targets: Targets, names: Sequence[str] | None = None) -> list[Target]:
        """Return the focus at each target, and the `questions`, with both kinds of interval."""
        if names is not None and len(names) != len(targets):
            raise InputError(f"There are {len(targets)} targets and {len(names)} names. Name each.")
        labels = names or numbered("Target", len(targets))
        found = self.at_new_sites(self.focus, targets, labels), self.tables_at(targets, labels)
        return [replace(own, by_arm=table) for own, table in zip(*found, strict=True)]

    def tables_at(self, targets: Targets, names: Sequence[str]) -> list[list[Answered[Target]]]:
        return answer_for_each(
            self.questions,
            len(targets),
            lambda own, some: self.at_new_sites(own, targets[some], names[some]),
        )

    def at_new_sites(
        self, functional: NamedFunctional, targets: Targets, names: Sequence[str]
    ) -> list[Target]:
        query = self.query.model_copy(update={"functional": functional, "band": False})
        predict = partial(self.fit.predict, targets=targets, contributions=self.contributions)
        return with_both_intervals(query, predict, names, targets)
