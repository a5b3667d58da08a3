"""What a fit's numbers are of, in the analysis's own words. This needs no model."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from metahunt.answers.words.quantity import Finding, Quantity
from metahunt.answers.words.terms import Terms
from metahunt.answers.words.wording import conditions, functional_name
from metahunt.populations.named_points import Points
from metahunt.populations.strata import Strata
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.subgroups import GridFunctional, NamedFunctional, scale_of
from metahunt.support.notices import Notice


@dataclass(frozen=True, eq=False)
class Subject:
    """`quantity` names the values, and `labels` the columns. Plain tables have no `question`."""

    points: Points
    quantity: str = "Value"
    strata: Strata = field(default_factory=Strata)
    labels: Mapping[str, str] = field(default_factory=dict)
    terms: Terms = field(default_factory=Terms)
    bounds: tuple[float, float] | None = None
    question: Manifest | None = None

    @classmethod
    def of(cls, question: Manifest) -> "Subject":
        terms, points, strata = Terms.of(question), question.grid.points, Strata.of(question)
        return cls(
            points, terms.quantity, strata, question.labels, terms, question.bounds, question
        )

    @property
    def features(self) -> list[str]:
        """The grid's features, numeric ones first."""
        names = (name for name in self.points if name not in self.strata.names)
        return sorted(names, key=lambda name: isinstance(self.points[name][0], str))

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def labelled(self, notices: Iterable[Notice]) -> list[Notice]:
        """Put labels for the names that notices quote, and for their levels, and drop repeats."""

        def with_labels(notice: Notice) -> Notice:
            levels: Mapping[str, str] = {}  # of the feature that was named last

            def label(quoted: re.Match[str]) -> str:
                nonlocal levels
                if quoted[1] in self.labels or quoted[1] in self.terms.level_labels:
                    levels = self.terms.level_labels.get(quoted[1], {})
                    return f'"{self.label(quoted[1])}"'
                return f'"{levels.get(quoted[1], quoted[1])}"'

            return notice.reworded(re.sub('"([^"]*)"', label, notice))

        return list(dict.fromkeys(map(with_labels, notices)))

    def quantity_of(self, functional: Any = "mean") -> Quantity:
        """Say what a functional's values are, whether it names grid points or features."""
        terms, is_risk = self.terms, self.terms.kind == "risk"
        if (scale := scale_of(functional)) != "difference":
            names = {"risk": "Risk ratio", "rate": "Rate ratio", "mean": "Ratio"}
            named = {"odds_ratio": "Odds ratio", "hazard_ratio": "Hazard ratio"}
            return Quantity(named.get(scale, names[terms.kind]), "ratio")
        if getattr(functional, "versus", None) is not None:
            name = f"Difference in {'the effect on the ' * terms.is_effect}{terms.measure}"
            return Quantity(name, "difference", is_risk, per=terms.per)
        if callable(functional):
            return Quantity(self.quantity)
        form: Any = "difference" if terms.is_effect else "value"
        return Quantity(self.quantity, form, is_risk, self.bounds, terms.per)

    def finding(self, functional: NamedFunctional, found: Any) -> Finding:
        return Finding(self.called(functional), self.quantity_of(functional), found, functional)

    def as_usual(self, functional: NamedFunctional) -> GridFunctional | None:
        """If it is one arm at one time, or that against the control, spell it as tables do."""
        strata = self.strata.on(scale_of(functional))
        if not (strata and isinstance(functional, GridFunctional) and functional.subgroup):
            return None
        (own, *others), within = strata.matching(functional.subgroup)
        usual = GridFunctional(subgroup=own | within)
        if others or not functional.versus:
            return None if others else usual
        control = own | ({strata.arm: strata.arms[0]} if strata.arm else {})
        if control == own or strata.matching(functional.versus) != ([control], within):
            return None
        return usual.model_copy(update={"versus": control | within, "scale": functional.scale})

    def compared(self, functional: NamedFunctional) -> tuple[str, ...]:
        """Name the arm and the control, if the functional is one against the other."""
        if self.terms.is_effect and not getattr(functional, "versus", None):
            return tuple(reversed(list(self.terms.arms.values())))
        if (usual := self.as_usual(functional)) and usual.subgroup and usual.versus:
            sides = usual.subgroup, usual.versus
            return tuple(self.terms.arm(side[self.strata.names[0]]) for side in sides)
        return ()

    def called(self, functional: NamedFunctional) -> str:
        """Say what a functional is of, as in "aspirin against no aspirin, by 90 days"."""
        parts = [" against ".join(self.compared(functional))]
        if usual := self.as_usual(functional):
            (stratum,), within = self.strata.on(usual.scale).matching(usual.subgroup or {})
            if usual.versus:
                del stratum[self.strata.names[0]]
            parts += [self.terms.called(stratum), self.where(within)]
        elif isinstance(functional, GridFunctional):
            parts.append(functional_name(functional, self.labels, self.terms.level_labels))
        return ", ".join(filter(None, parts))

    def where(self, within: Mapping[str, Any]) -> str:
        return f"where {conditions(within, self.labels, self.terms.level_labels)}" if within else ""
