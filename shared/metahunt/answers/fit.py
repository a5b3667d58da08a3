"""A finished fit, which answers one request at a time, with all that the answer must say."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from metahunt.answers import anchoring, hazards, queries
from metahunt.answers.sections import baseline
from metahunt.answers.sections.follow_up import FollowUp
from metahunt.answers.subject import Subject
from metahunt.answers.totals.asking import OpenTotals
from metahunt.errors import ConflictError, InputError, MetaHuntError
from metahunt.method.intervals.conformal import Calibration
from metahunt.method.model import Model
from metahunt.populations.describing import (
    as_people,
    changed,
    checked_targets,
    described,
    own_means,
)
from metahunt.populations.on_the_grid import (
    Request,
    balances_the_grid,
    drawn_grid_warnings,
    in_terms_of,
)
from metahunt.protocol import api
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional
from metahunt.support.memo import Memo
from metahunt.support.notices import Notice
from metahunt.support.text import counted

Question = api.Query | api.SummaryRequest
Asked = TypeVar("Asked", api.Query, api.SummaryRequest)
Covariates = Mapping[str, Any]
_OF_WRONG_DATA = ("other_units", "reversed_event", "swapped_arms", "copied_site", "outlying_site")


@dataclass(frozen=True)
class Origin:
    """`digests` identify what a fit rests on, and `releases` each site's part of it.

    By the time of the fit, so many sites had been `invited`, and had `declined`.
    The `contributors` are the sites in its totals.
    """

    title: str
    software: str
    digests: Mapping[str, str] = field(default_factory=dict)
    releases: Mapping[str, str] = field(default_factory=dict)
    id: str | None = None
    made_at: datetime = field(default_factory=partial(datetime.now, UTC))
    invited: int | None = None
    declined: int = 0
    contributors: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Fit:
    """`names` follow the model's sites. A fit with totals may have too few for a model.

    A fit from before today's checks has a `review`, which finds its doubts when it is asked.
    """

    subject: Subject
    of_sites: Model | None
    names: Sequence[str]
    found: api.FitSummary
    options: api.FitOptions
    origin: Origin
    out_of_date: Sequence[Notice] = ()
    review: "Callable[[Fit, Question | None], list[Notice]] | None" = None
    kept: Memo = field(default_factory=lambda: Memo(16))
    totals: OpenTotals | None = None
    derived: Memo = field(default_factory=lambda: Memo(64), init=False)

    @property
    def model(self) -> Model:
        if self.of_sites is None:
            raise InputError(
                f"This fit has totals, and {counted(len(self.names), 'release')}. A summary of the "
                f"sites needs {api.FEWEST_TO_SUMMARISE}. Ask for a total.",
                code="too_few_sites",
            )
        return self.of_sites

    @property
    def can_predict(self) -> bool:
        return self.of_sites is not None and (
            len(self.names) >= api.FEWEST_SUBMISSIONS or not self.subject.question
        )

    @property
    def predicting(self) -> Model:
        if not self.can_predict:
            raise InputError(
                f"To predict how a new site differs needs the releases of {api.FEWEST_SUBMISSIONS} "
                f"sites, and this fit has {len(self.names)}. Ask for a "
                f"{'total' if self.totals else 'summary'}, or fit again with more sites.",
                code="too_few_sites",
            )
        return self.model

    def answering(self, request: Asked) -> tuple["Fit", Asked]:
        """A hazard ratio is a ratio of rates, in a fit of its own."""
        asked, question = request.functional, self.subject.question
        if not (question and isinstance(asked, GridFunctional) and asked.scale == "hazard_ratio"):
            return self, request
        queries.check_functional(question, asked)
        within = self.subject.strata.matching(asked.subgroup or {})[1]
        place = hazards.place_of(question, self.model, bool(within or request.population))
        if request.target_weights is not None:
            raise InputError("A hazard ratio takes no weights over the grid. Give a population.")
        ratio = asked.model_copy(update={"scale": "ratio"})
        return self._of_hazards[place], request.model_copy(update={"functional": ratio})

    @cached_property
    def _of_hazards(self) -> list["Fit"]:
        return hazards.fits_of(self)

    def total(self, request: api.TotalRequest) -> api.Total:
        if self.totals:
            key = (self.origin.id, "total", self.totals.left, request.model_dump_json())
            found = self.kept.get(key, partial(self.totals.total, request))
            warnings = found.warnings + self.doubts_of_totals
            return found.model_copy(update={"fit": self.origin.id, "warnings": warnings})
        raise self._no_totals()

    @property
    def doubts_of_totals(self) -> list[Notice]:
        """A site whose release looks wrong has made its sums from the same file."""
        also = (
            "If it contributed, the totals have that fault too, and only a new analysis mends it."
        )
        wrong = (own for own in self.found.doubting if own.code in _OF_WRONG_DATA)
        return [own.reworded(f"{own} {also}") for own in wrong]

    def _no_totals(self) -> MetaHuntError:
        if self.found.totals and self.found.totals.fault:
            return InputError(self.found.totals.fault, code="invalid_totals")
        if (question := self.subject.question) and question.totals:
            return ConflictError(
                "This fit has no totals. Once the analysis is closed, and "
                f'"{question.totals.trustee}" has opened them, fit again.',
                code="totals_not_open",
            )
        return InputError(
            "The analysis asks for no totals. Ask for a summary, or publish one with [totals].",
            code="no_totals",
        )

    def summary(self, request: api.SummaryRequest) -> api.Summary:
        if (other := self.answering(request))[0] is not self:
            return other[0].summary(other[1])

        def pooled() -> api.Summary:
            own, coarse = self.in_own_terms(request)
            found = queries.overall(self.model, own, self.subject.points, self.names)
            return found.model_copy(update={"warnings": found.warnings + coarse})

        found = self.kept.get((self.origin.id, "summary", request.model_dump_json()), pooled)
        standing = {"fit": self.origin.id, "out_of_date": bool(self.out_of_date)}
        sides = (getattr(request.functional, side, None) or {} for side in ("subgroup", "versus"))
        if any(self.subject.strata.matching(own)[1] for own in sides if own):
            standing["over"] = "everyone, as if they were in it"
        return found.model_copy(
            update=standing | {"warnings": found.warnings + self.caveats(request)}
        )

    def predict(
        self, query: api.Query, targets: Sequence[Covariates], contributions: bool = False
    ) -> api.Predictions:
        if anchoring.applies(self, query):
            return anchoring.predictions(self, query, targets, contributions)
        return self.predict_from_releases(query, targets, contributions)

    def predict_from_releases(
        self, query: api.Query, targets: Sequence[Covariates], contributions: bool = False
    ) -> api.Predictions:
        model = self.predicting
        if (other := self.answering(query))[0] is not self:
            return other[0].predict(other[1], targets, contributions)

        def calibrated(means: dict[str, float]) -> Calibration:
            # One population for several targets is a common standard, and describes none of them.
            own, coarse = self.in_own_terms(query, means, must_agree=len(targets) == 1)
            found = queries.calibrated(model, own, self.subject.points)
            found.measure.warnings.extend(coarse)
            return found

        predictions, names = [], self.names if contributions else []
        asked = query.model_dump_json(include=set(api.Query.model_fields)), len(targets) == 1
        # Targets that describe their people alike share one population, and so one calibration.
        is_mean = query.functional and getattr(query.functional, "at", None) is None
        for means, alike in groupby(
            self.checked(targets), lambda own: self.own_means(query, own) if is_mean else {}
        ):
            key = (self.origin.id, *asked, *means.items())
            calibration = self.kept.get(key, partial(calibrated, means))
            encoded = model.sites.encoding.encode(list(alike), "targets")
            predictions += queries.predictions(model, encoded, calibration, names)
        caveats = self.caveats(query)
        for prediction in predictions:
            prediction.warnings += caveats
        return api.Predictions(
            fit=self.origin.id or "", predictions=predictions, out_of_date=bool(self.out_of_date)
        )

    def checked(self, targets: Sequence[Covariates]) -> Sequence[Covariates]:
        question = self.subject.question
        return checked_targets(question, targets) if question else targets

    @property
    def people(self) -> int | None:
        """None if the sites did not say. An agent rounds its count, so the sum is not exact."""
        if self.found.population:
            return self.found.population.people
        return None if (sizes := self.model.sites.sizes) is None else round(sizes.sum())

    @property
    def given_people(self) -> object:
        """Any that were named when fitting, in place of the consortium's."""
        return self.options.grid_weights or self.options.population

    @property
    def is_of_the_consortium(self) -> bool:
        """Whether means are by default over the people of the sites that took part."""
        question, population = self.subject.question, self.found.population
        return question is not None and balances_the_grid(question, population, self.given_people)

    def own_means(self, request: api.OverPeople, target: Covariates) -> dict[str, float]:
        """Return a target's own means and shares, if they describe this request's people."""
        question, follows = self.subject.question, request.population or self.is_of_the_consortium
        is_moved = follows and request.target_weights is None
        return own_means(question, target) if question and is_moved else {}

    def in_own_terms(
        self, request: Request, means: Mapping[str, float] | None = None, *, must_agree: bool = True
    ) -> tuple[Request, list[Notice]]:
        """Check the request, and join a target's `means` to its population."""
        if not (question := self.subject.question):
            return request, []
        queries.check_functional(question, getattr(request, "functional", None))
        known = as_people(self.found.population)
        if self.options.population:
            known = changed(known, described(question, known, self.options.population))
        given = {"has_stand_ins": self.found.stand_ins, "must_agree": must_agree}
        return in_terms_of(question, known, request, means, **given)

    @cached_property
    def followed(self) -> FollowUp:
        return baseline.followed(self.model, self.subject)

    @cached_property
    def notices(self) -> list[Notice]:
        """All that is to be said of the fit itself."""
        lacking = []
        if (question := self.subject.question) and question.totals and not self.totals:
            refusal = self._no_totals()
            lacking.append(Notice(refusal.code, str(refusal)))
        found = [*self.out_of_date, *lacking, *self.doubts(), *self.found.warnings]
        return self.subject.labelled(found)

    def doubts(self, request: Question | None = None) -> list[Notice]:
        return self.review(self, request) if self.review else self.found.doubting

    def caveats(self, request: Question) -> list[Notice]:
        """Return what every answer to this request must say about the fit."""
        late = self._lateness(request.functional)
        return [*self.out_of_date, *self.doubts(request), *self.grid_warnings(request), *late]

    def grid_warnings(self, request: Question) -> list[Notice]:
        if not (question := self.subject.question):
            return []
        given = request.target_weights or request.population or self.given_people
        return drawn_grid_warnings(question, self.found.population, given, request.functional)

    def _lateness(self, functional: NamedFunctional) -> list[Notice]:
        """Warn of an answer for a time to which few people were followed."""
        strata = self.subject.strata
        if not (strata.time and self.model.sites.sizes is not None and self.followed.thin):
            return []
        sides = [getattr(functional, side, None) for side in ("subgroup", "versus", "at")]
        named = [strata.matching(own)[0] for own in filter(None, sides)] or [strata.each()]
        times = [own[strata.time] for each in named for own in each]
        return self.followed.warnings * bool(np.isin(times, self.followed.thin).any())

    def with_labels(self, wanted: Mapping[str, str]) -> "Fit":
        """Show sites by these labels. Two with one label are told apart by their names."""
        labels = {site: wanted.get(site) or site for site in self.names}
        uses = Counter(labels.values())
        labels = {
            name: own if uses[own] == 1 else f"{own} ({name})" for name, own in labels.items()
        }
        releases = {labels[site]: own for site, own in self.origin.releases.items()}
        return replace(
            self,
            subject=replace(self.subject, labels={**labels, **self.subject.labels}),
            names=list(labels.values()),
            origin=replace(self.origin, releases=releases),
            kept=Memo(16),
        )
