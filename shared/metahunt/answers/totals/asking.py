"""A fit's totals, which answer one request at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import get_args

import numpy as np

from metahunt.answers.hazards import CLEARLY, not_proportional
from metahunt.answers.queries import check_functional
from metahunt.answers.totals import caveats
from metahunt.answers.totals.closed import crowded_out, what_is_closed
from metahunt.answers.totals.groups import group_of
from metahunt.answers.words.terms import Terms
from metahunt.errors import InputError
from metahunt.method.sites.threads import one_thread
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional, scale_of
from metahunt.support.memo import Memo
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt.totals import estimates, model
from metahunt.totals.estimates import Average, Group, Linear
from metahunt.totals.opened import Totals


@dataclass(frozen=True, eq=False)
class OpenTotals:
    """`left` counts the sites that have withdrawn, or were revoked, since the lock."""

    question: Manifest
    totals: Totals
    found: api.TotalsFound
    left: int = 0
    models: Memo = field(default_factory=lambda: Memo(48))
    choices: Memo = field(default_factory=lambda: Memo(256))

    @cached_property
    def notices(self) -> list[Notice]:
        """All that a page says of the totals."""
        return caveats.of_the_opening(self.found, self.left) + what_is_closed(
            self.question, self.totals.choice
        )

    @one_thread()
    def total(self, request: api.TotalRequest) -> api.Total:
        totals, scale = self.totals, scale_of(request.functional)
        groups = self.groups(request.functional)
        is_of_arms = len({group.arm for group in groups}) > 1
        fitted, is_curved = self.model_for(groups)
        sides = self._sides(fitted, groups, scale)
        found = estimates.estimate(totals, fitted, sides, scale, request.alpha)
        warnings = (
            caveats.of_the_opening(self.found, self.left)
            + caveats.of_merged_levels(self.question, totals, groups)
            + caveats.of_coarse_numbers(self.question, totals, groups)
            + caveats.of_few_events(totals, groups, sides)
            + (self.of_hazards if scale == "hazard_ratio" else [])
        )
        is_exact = all(estimates.needs_no_stand_ins(totals, own) for own in groups)
        return api.Total(
            **vars(found),
            people=self.found.people,
            events=self.found.events,
            sites=self.found.sites,
            exact=is_exact and not totals.layout.is_weighted,
            curved=is_curved,
            over=caveats.over_whom(totals, groups),
            warnings=warnings
            + [caveats.SMALL_SITES] * (is_of_arms and self.found.rests_on_small_sites),
        )

    @one_thread()
    def p_of_equality(self, comparisons: Sequence[GridFunctional]) -> float:
        """Test that comparisons within separate groups of people all have one value."""
        each, scale = list(map(self.groups, comparisons)), comparisons[0].scale
        fitted = self.model_for([group for own in each for group in own])[0]
        sides = (self._sides(fitted, own, scale) for own in each)
        found = [estimates.on_the_scale(self.totals, own, scale) for own in sides]
        return estimates.p_of_equality(fitted, found)

    @cached_property
    def of_hazards(self) -> list[Notice]:
        """What every hazard ratio must say."""
        arms, names = self.totals.choice.arms[1:], list(Terms.of(self.question).arms.values())
        if not (arms and self.totals.cuts):
            return [caveats.UNSTRATIFIED]
        fitted, drifting = self.fitted(frozenset(), "none", "drifting"), []
        for arm, slope in zip(arms, np.eye(len(fitted.parameters))[-len(arms) :], strict=True):
            drift = Linear(slope @ fitted.parameters, slope)
            p_value = estimates.tested(self.totals, fitted, drift, 0.05, is_log=False).p_value
            drifting += [names[arm]] * ((p_value or 0) < CLEARLY / len(arms))
        return [caveats.UNSTRATIFIED, *not_proportional(drifting)]

    def fitted(
        self, by_arm: frozenset[int], curves: model.Curves, baseline: model.Baseline
    ) -> model.Model:
        given = by_arm, curves, baseline if self.totals.layout.times else "by arm"
        fitted = self.models.get(given, partial(model.fit, self.totals, *given))
        if not fitted.has_converged:
            raise InputError(
                "The model of the totals did not converge, so it gives no number. An analysis "
                "with fewer features, or with rare levels merged, may do.",
                code="not_converged",
            )
        return fitted

    def model_for(self, groups: Sequence[Group]) -> tuple[model.Model, bool]:
        """Return the simplest that will do for these people, and whether it has curves."""
        layout = self.totals.layout
        # A subgroup's features interact with the arm.
        by_arm = frozenset().union(*(own.defining for own in groups if layout.arms > 1))
        baseline: model.Baseline = "shared" if groups[0].time is None else "by arm"
        fits = [self.fitted(by_arm, own, baseline) for own in get_args(model.Curves)]
        # The choice judges every arm, so all the arms of a table can share it.
        people = frozenset(repr(replace(own, arm=0)) for own in groups)
        place = self.choices.get(people, partial(estimates.simplest, self.totals, fits, groups))
        return fits[place], place > 0

    def _sides(self, fitted: model.Model, groups: list[Group], scale: str) -> list[Average]:
        if len({group.arm for group in groups}) > 1:
            self.check_comparable()
        sides = [self.in_units(estimates.average(self.totals, fitted, own)) for own in groups]
        if scale == "difference":
            return sides
        if not all(own.value > 0 and (scale != "odds_ratio" or own.value < 1) for own in sides):
            raise InputError(
                "A ratio needs two positive parts, and an odds ratio two below 1. Ask for the "
                "difference.",
                code="no_ratio",
            )
        if fitted.is_guessed(estimates.on_the_scale(self.totals, sides, scale).slope):
            raise InputError(
                "There is no ratio for a group in which nobody, or everybody, had the event in "
                "some arm. Ask for the difference, or about a larger group.",
                code="no_ratio",
            )
        return sides

    def groups(self, asked: NamedFunctional) -> list[Group]:
        check_functional(self.question, asked)
        if asked is None:
            raise InputError('Totals have no grid. Ask for "mean", a subgroup or `at`.')
        group = partial(group_of, self.question, self.totals)
        if not isinstance(asked, GridFunctional):
            return [group({})]
        if asked.at is not None:
            return [group(asked.at, is_set=True)]
        return [group(side, asked.scale) for side in (asked.subgroup, asked.versus) if side]

    def check_comparable(self) -> None:
        question, layout = self.question, self.totals.layout
        if self.found.is_clustered:
            raise InputError(
                "Most people are at sites with one arm, as in a cluster-randomised trial, so "
                "totals cannot compare the arms honestly. Use a method for clustered trials.",
                code="no_support",
            )
        names = list(question.in_totals.traits)
        dropped = (names[trait] for trait in crowded_out(question, self.totals.choice))
        if layout.is_weighted and (lost := [own for own in dropped if own in question.confounders]):
            raise InputError(
                f"There are too few people for the totals to hold the confounder {quoted(lost)}, "
                "so they cannot compare the arms. That needs more people, or fewer confounders.",
                code="no_support",
            )

    def in_units(self, side: Average) -> Average:
        """A mean was summed as a share of its range."""
        outcome = self.question.outcome
        low, high = outcome.range if outcome.kind == "mean" and outcome.range else (0, 1)
        width = high - low
        return Average(low + width * side.value, width * side.slope, width * side.pulls)
