"""The form that asks a fit about a subgroup, a comparison, a time and a scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from metahunt.answers.fit import Fit
from metahunt.answers.paper.gathering import scales_for
from metahunt.answers.words.wording import as_given
from metahunt.errors import InputError
from metahunt.protocol.analysis.question import Feature
from metahunt.tables.numbers import parse_number


@dataclass(frozen=True)
class Asking:
    """The fields "g.0", "g.0.min" and so on describe a group, and "v.0" whom it is set against."""

    fit: Fit

    @property
    def features(self) -> dict[str, Feature]:
        question = self.fit.subject.question
        assert question
        return question.features | (question.totals.features if question.totals else {})

    @property
    def arms(self) -> dict[str, str]:
        subject = self.fit.subject
        return {str(arm): subject.terms.arm(str(arm)) for arm in subject.strata.arms}

    @property
    def times(self) -> dict[str, str]:
        return {repr(float(time)): as_given(time) for time in self.fit.subject.strata.times}

    @property
    def scales(self) -> dict[str, str]:
        return {own: own.replace("_", " ") for own in scales_for(self.fit)}

    def functional(self, typed: Mapping[str, str]) -> Any:
        """What is left empty stays open, so that each arm and each time is answered."""
        strata, scale = self.fit.subject.strata, typed.get("scale", "difference")
        group, others = self._people(typed, "g"), self._people(typed, "v")
        arm, against = (typed.get(name) for name in ("arm", "against"))
        when: dict[str, Any] = {}
        if strata.time and scale != "hazard_ratio":
            last = max(strata.times) if others or against else None
            time = float(typed["time"]) if typed.get("time") in self.times else last
            when = {} if time is None else {strata.time: time}
        if strata.arm and (others or against) and not arm:
            raise InputError("Choose the arm that is to be compared.")
        own = group | when | ({strata.arm: arm} if strata.arm and arm else {})
        if not (others or against):
            if scale != "difference" and not strata.arm:
                raise InputError("A scale compares two groups. Describe the other people too.")
            return {"subgroup": own} if own else "mean"
        if not own:
            raise InputError("Describe the first group of people too.")
        versus = (others or group) | when | ({strata.arm: against or arm} if strata.arm else {})
        if versus == own:
            raise InputError("Both sides are the same. Choose another arm, or other people.")
        return {"subgroup": own, "versus": versus, "scale": scale}

    def _people(self, typed: Mapping[str, str], side: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for number, (name, feature) in enumerate(self.features.items()):
            if feature.levels and (level := typed.get(f"{side}.{number}")):
                found[name] = level
            given = {end: typed.get(f"{side}.{number}.{end}", "").strip() for end in ("min", "max")}
            ends = {end: parse_number(text, ".") for end, text in given.items() if text}
            if None in ends.values() or sorted(ends, key=lambda end: ends[end] or 0) != list(ends):
                label = self.fit.subject.label(name)
                raise InputError(
                    f'"{label}" takes numbers, the lower one first. Either may be empty.'
                )
            found |= {name: ends} if ends else {}
        return found
