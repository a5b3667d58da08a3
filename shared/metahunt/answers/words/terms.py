"""An analysis's own words: its event, its treatment's arms and its times, and the question."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from metahunt.answers.words.wording import as_given, capitalised, condition, conditions, listed
from metahunt.protocol.analysis.outcome import Outcome, Treatment
from metahunt.protocol.analysis.question import Question
from metahunt.protocol.scalars import Between
from metahunt.support.text import label_key

_YES, _NO = {"1", "y", "yes", "true"}, {"0", "n", "no", "false"}


@dataclass(frozen=True)
class Terms:
    """The defaults serve tables that came with no analysis.

    `measure` reads as "risk of death". `arms` has each level's name, with the control's first.
    `levels` has each feature's, in the order in which they were declared.
    """

    measure: str = "value"
    kind: Literal["mean", "risk", "rate"] = "mean"
    is_effect: bool = False
    arms: Mapping[str, str] = field(default_factory=dict)
    time_unit: str = ""
    per: str = ""
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    level_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, question: Question) -> "Terms":
        outcome, event = question.outcome, _event(question.outcome)
        shared = cls(
            is_effect=question.estimand == "cate",
            arms=_arm_names(question.treatment) if question.treatment else {},
            levels={name: own.levels for name, own in question.features.items() if own.levels},
            level_labels=question.level_labels,
        )
        if outcome.kind == "rate":
            unit = (outcome.time_unit or "").removesuffix("s")
            per = f"per person-{unit}" if unit else f"per unit of {outcome.exposure}"
            return replace(shared, measure=f"rate of {event}", kind="rate", per=per)
        if outcome.kind == "mean":
            return replace(shared, measure=f"mean {event}")
        time = outcome.time_label or outcome.time or ""
        unit = outcome.time_unit or f"({time})" * bool(time)
        return replace(shared, measure=f"risk of {event}", kind="risk", time_unit=unit)

    @property
    def quantity(self) -> str:
        return f"Effect on the {self.measure}" if self.is_effect else capitalised(self.measure)

    def arm(self, level: object) -> str:
        return self.arms.get(str(level), f"“{level}”")

    def level(self, name: str, level: str) -> str:
        return self.level_labels.get(name, {}).get(level, level)

    def by(self, *times: float) -> str:
        unit = self.time_unit.removesuffix("s") if times == (1,) else self.time_unit
        return f"by {listed(map(as_given, times))} {unit}".strip()

    def called(self, stratum: Mapping[str, Any]) -> str:
        """Name an arm, a time or both, as in "aspirin, by 90 days"."""
        parts = stratum.values()
        return ", ".join(self.arm(own) if isinstance(own, str) else self.by(own) for own in parts)


def question_sentence(question: Question) -> str:
    terms, times = Terms.of(question), question.outcome.times
    what = f"the {terms.measure} {terms.by(*times)}" if times else f"the {terms.measure}"
    if question.features:
        what += f", and how does that vary with {_called(question, question.features)}"
    if not terms.arms:
        return f"What is {what}?"
    control, *treated = terms.arms.values()
    asked = f"how {'do' if treated[1:] else 'does'} {listed(treated)} change {what}?"
    return (
        capitalised(asked) if control == f"no {treated[0]}" else f"Compared with {control}, {asked}"
    )


def fine_print(question: Question) -> str:
    """Return what the question leaves unsaid: the event, who is included, and any adjustment."""
    outcome, criteria, sentences = question.outcome, dict(question.include), []
    if outcome.label and (event := _event_condition(outcome)):
        column = "" if outcome.level_labels else f"that {outcome.column} is "
        sentences.append(f"The event is {column or 'an outcome of '}{event}.")
    who = []
    if outcome.levels and criteria.get(outcome.column) == outcome.levels:
        del criteria[outcome.column]
        who.append("outcome is known")
    labels = {name: own for name, own in question.labels.items() if name != outcome.column}
    if criteria:
        who.append(conditions(criteria, labels, question.level_labels))
    if who:
        sentences.append(f"People are included if their {' and '.join(who)}.")
    if question.treatment and question.confounders:
        sentences.append(f"The arms are adjusted for {_called(question, question.confounders)}.")
    return " ".join(sentences)


def _called(question: Question, names: Iterable[str]) -> str:
    return listed(question.labels.get(name, name) for name in names)


def _event_condition(outcome: Outcome) -> str:
    """Return nothing for a number, or for a column that says yes or no."""
    if outcome.event:
        return condition(outcome.event, outcome.shown_levels)
    event = outcome.shown_levels[outcome.levels[1]] if outcome.levels else "yes"
    return "" if label_key(event) in _YES else event


def _event(outcome: Outcome) -> str:
    event = _event_condition(outcome)
    if outcome.label:  # it may name the number, and not the event
        return outcome.label + f" ({event})" * isinstance(outcome.event, Between)
    if event and outcome.level_labels:
        return f"being {event}"
    return f"{outcome.column} being {event}" if event else outcome.column


def _arm_names(treatment: Treatment) -> dict[str, str]:
    """Levels such as "Y" or "2" mean nothing alone, so they take the treatment's name."""
    if treatment.level_labels:
        return treatment.shown_levels
    name, levels = treatment.label or treatment.column, treatment.levels
    control, *treated = keys = list(map(label_key, levels))
    if control in _NO and len(treated) == 1 and treated[0] in _YES:
        return {levels[0]: f"no {name}", levels[1]: name}
    if any(set(label_key(name).split()) <= set(key.split()) for key in keys):  # they name it
        names = {level: level for level in levels}
    else:
        are_codes = any(len(level) <= 2 or not level[0].isalpha() for level in levels)
        prefix = f"{name} " * bool(treatment.label or are_codes)
        names = {level: f"{prefix}“{level}”" for level in levels}
    if treatment.label and control in ("no", "none"):
        names[levels[0]] = f"no {name}"
    return names
