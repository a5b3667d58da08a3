"""A fit's totals, which answer one request at a time."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import get_args

from metahunt.answers.queries import check_functional
from metahunt.answers.totals.closed import crowded_out, merged_levels, what_is_closed
from metahunt.answers.totals.groups import group_of
from metahunt.errors import InputError
from metahunt.method.sites.threads import one_thread
from metahunt.protocol import api
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional
from metahunt.support.memo import Memo
from metahunt.support.notices import Notice
from metahunt.support.text import counted, quoted
from metahunt.totals import estimates, model
from metahunt.totals.estimates import Average, Group
from metahunt.totals.opened import Totals

_FEW_EVENTS, _MANY = 10, 0.05
_SMALL_SITES = Notice(
    "small_sites_weigh",
    "The arms were not randomised, and much of the weight comes from sites with fewer than 30 "
    "people. Such a site cannot adjust well for its own confounders, so a comparison may be off by "
    "up to a standard error.",
)
_CLUSTERED = Notice(
    "clustered",
    "Most people are at sites with one arm, so the arms' figures also hold those sites' "
    "differences. Their intervals are too narrow, and must not be compared.",
)


@dataclass(frozen=True, eq=False)
class OpenTotals:
    """`left` counts the sites that have withdrawn, or were revoked, since the lock."""

    question: Manifest
    totals: Totals
    found: api.TotalsFound
    left: int = 0
    models: Memo = field(default_factory=lambda: Memo(48))

    @cached_property
    def notices(self) -> list[Notice]:
        """All that a page says of the totals."""
        return self._caveats + what_is_closed(self.question, self.totals.choice)

    @property
    def _caveats(self) -> list[Notice]:
        found = [_CLUSTERED] * self.found.is_clustered
        if self.left:
            text = (
                f"Since the totals were locked, {counted(self.left, 'site has', 'sites have')} "
                "withdrawn or been revoked. The totals stand, since taking a site out would show "
                "it."
            )
            found.append(Notice("totals_stand", text))
        if self.found.left_out:
            text = (
                f"The trustee left out {counted(self.found.left_out, 'site')} that had "
                "contributed, to protect them or for a fault."
            )
            found.append(Notice("sites_left_out", text))
        if self.found.weightless > _MANY * (self.found.people or 0):
            text = (
                f"{counted(self.found.weightless, 'person is', 'people are')} at sites that lack "
                "an arm. Arms are compared within sites, so they have no weight in any estimate."
            )
            found.append(Notice("people_without_weight", text))
        if self.found.override:
            text = f"The trustee overrode a rule on differences: {self.found.override}"
            found.append(Notice("rule_overridden", text))
        return found

    @one_thread()
    def total(self, request: api.TotalRequest) -> api.Total:
        question, totals, asked = self.question, self.totals, request.functional
        check_functional(question, asked)
        groups, scale = self._groups(asked), getattr(asked, "scale", "difference")
        is_of_arms = len({group.arm for group in groups}) > 1
        if is_of_arms:
            self._check_comparable()
        # A subgroup's features interact with the arm.
        by_arm = frozenset().union(*(own.defining for own in groups if totals.layout.arms > 1))
        fits = [
            self.models.get((by_arm, own), partial(model.fit, totals, by_arm, own))
            for own in get_args(model.Curves)
        ]
        fitted = fits[curves := estimates.simplest(totals, fits, groups)]
        sides = [self._in_units(estimates.average(totals, fitted, own)) for own in groups]
        if scale != "difference" and not all(self._has_ratio(own.value, scale) for own in sides):
            raise InputError(
                "A ratio needs two positive parts, and an odds ratio two below 1. Ask for the "
                "difference.",
                code="no_ratio",
            )
        found = estimates.estimate(totals, fitted, sides, scale, request.alpha)
        warnings = (
            self._caveats
            + self._merged(groups)
            + self._coarse(groups)
            + self._few_events(groups, sides)
        )
        is_exact = all(estimates.needs_no_stand_ins(totals, own) for own in groups)
        return api.Total(
            **vars(found),
            people=self.found.people,
            events=self.found.events,
            sites=self.found.sites,
            exact=is_exact and not totals.layout.is_weighted,
            curved=curves > 0,
            over=self._over(groups),
            warnings=warnings + [_SMALL_SITES] * (is_of_arms and self.found.rests_on_small_sites),
        )

    def _groups(self, asked: object) -> list[Group]:
        if asked is None:
            raise InputError('Totals have no grid. Ask for "mean", a subgroup or `at`.')
        group = partial(group_of, self.question, self.totals)
        if not isinstance(asked, GridFunctional):
            return [group({})]
        if asked.at is not None:
            return [group(asked.at, is_set=True)]
        return [group(side) for side in (asked.subgroup, asked.versus) if side]

    def _check_comparable(self) -> None:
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

    def _in_units(self, side: Average) -> Average:
        """A mean was summed as a share of its range."""
        outcome = self.question.outcome
        low, high = outcome.range if outcome.kind == "mean" and outcome.range else (0, 1)
        width = high - low
        return Average(low + width * side.value, width * side.slope, width * side.pulls)

    @staticmethod
    def _has_ratio(value: float, scale: str) -> bool:
        return value > 0 and (scale == "ratio" or value < 1)

    def _merged(self, groups: list[Group]) -> list[Notice]:
        """Warn of a level that others count with."""
        choice = self.totals.choice
        sharing = {
            trait
            for group in groups
            for trait, level in choice.commonest.items()
            if level in group.levels.get(trait, [group.at.get(trait)])
        }
        return [own for n in sorted(sharing) for own in merged_levels(self.question, choice, n)]

    def _coarse(self, groups: list[Group]) -> list[Notice]:
        names, numbers = list(self.question.in_totals.traits), self.totals.choice.cuts
        named = sorted({n for group in groups for n in (*group.ranges, *group.at) if n in numbers})
        text = (
            'The totals know "{}" only coarsely, since most people lie in one part of its range. '
            "So "
            "an answer by it rests on a guess of its shape. Bands, or a closer range, would do "
            "better."
        )
        coarse = (names[trait] for trait in named if estimates.is_coarse(self.totals, trait))
        return [Notice("number_known_coarsely", text.format(name)) for name in coarse]

    def _few_events(self, groups: list[Group], sides: list[Average]) -> list[Notice]:
        totals, kind, counts = self.totals, self.totals.layout.kind, []
        for group, side in zip(groups, sides, strict=True):
            people = estimates.people_in(totals, group)
            if kind == "rate":
                exposure = totals.weights[group.arm] @ estimates.members_of(totals, group)
                counts.append(side.value * exposure)
            elif kind != "mean":
                followed = totals.events[group.arm]  # fewer than the risk, if many were censored
                counts.append(min(people * side.value, people * (1 - side.value), followed))
        if not counts or min(counts) >= _FEW_EVENTS:
            return []
        text = (
            f"An answer rests on fewer than {_FEW_EVENTS} people with the event, or without it, in "
            "some arm or group. Its interval is rough."
        )
        return [Notice("few_events_in_total", text)]

    def _over(self, groups: list[Group]) -> str:
        whom = "all the people together"
        if any(group.at for group in groups):
            whom = "everyone, as if they had these features"
        elif any(group.defining for group in groups):
            whom = "the people who are in the subgroup, with their own mix of the other features"
        weighted = ", weighted towards those who could have been in any arm at their site"
        return whom + weighted * self.totals.layout.is_weighted
