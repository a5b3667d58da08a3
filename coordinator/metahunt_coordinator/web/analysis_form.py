"""An analysis as the text of a form's fields, and back.

A field is named after its place in analysis.toml. The lists have rows, such as "trait.0.label".
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from metahunt.answers.words.wording import capitalised
from metahunt.protocol.analysis.manifest import Analysis
from metahunt.protocol.analysis.policy import PolicyRequest
from metahunt.protocol.analysis.question import Question
from metahunt.support.validation import describe
from metahunt.tables.numbers import parse_number

LISTS = ("trait", "covariate", "include")
ROLES = ("features", "confounders", "totals.features")
# A code, which needs quotes if it holds an equals sign itself, and then its label.
_LABELLED = re.compile(r'(?:"(.+?)"\s*=|(\w+)\s*=|(.+?)\s+=\s)\s*(.+)')
_QUOTED, _SEPARATOR = re.compile(r'"((?!.*"\s*[,;]\s*").+)"'), re.compile(r"\s*[,;]\s*")
# Where the document has one setting and the form has another field for it.
_SHOWN_AT = {
    "range": "low",
    "column_range": "low",
    "level_labels": "levels",
    "min": "low",
    "max": "high",
}
_SHOWN_AT |= {"mean_of": "of", "share_of": "of", "treated": "arms", "control": "arms"}


def rows_of(typed: Mapping[str, str], kind: str) -> list[str]:
    """Return the start of the names of each row's fields."""
    starts = (re.match(rf"{kind}\.[0-9]{{1,3}}(?=\.)", name) for name in typed)
    return list(dict.fromkeys(start[0] for start in starts if start))


def as_typed(question: Question) -> dict[str, str]:
    plain = question.model_dump(mode="json", include=set(Question.model_fields))
    typed = _texts(
        "", plain, "name", "title", "description", "sites", "uncertainty", "complete_cases"
    )
    typed["effect"] = "true" * (question.estimand == "cate")
    outcome, totals = plain["outcome"], plain.get("totals") or {}
    typed |= _texts(
        "outcome.",
        outcome,
        "column",
        "label",
        "time",
        "time_label",
        "times",
        "exposure",
        "unit",
        "hazard_ratio",
    )
    typed |= _values("outcome", outcome) | _criterion("outcome.event", outcome.get("event"))
    if treatment := plain["treatment"]:
        assert question.treatment
        typed |= _texts("treatment.", treatment, "column", "label")
        typed["treatment.arms"] = _levels(question.treatment.levels, treatment.get("level_labels"))
        typed["treatment.propensity"] = _text(question.treatment.chances)
    groups = zip(
        ROLES, (plain["features"], plain.get("confounders"), totals.get("features")), strict=True
    )
    traits = [(role, name, own) for role, group in groups for name, own in (group or {}).items()]
    for number, (role, name, own) in enumerate(traits):
        row = f"trait.{number}"
        typed |= {f"{row}.name": name, f"{row}.role": role} | _values(row, own)
        typed |= _texts(f"{row}.", own, "label", "cuts", "column")
    for number, (name, own) in enumerate(plain["covariates"].items()):
        row = f"covariate.{number}"
        source = next((key for key in ("mean_of", "share_of", "row_count") if own.get(key)), "")
        typed |= {f"{row}.name": name, f"{row}.source": source} | _texts(f"{row}.", own, "label")
        typed |= _values(row, own) | {f"{row}.of": question.covariates[name].source or ""}
        typed |= {f"{row}.levels": _text(counted) for counted in own.get("share_of", {}).values()}
    for number, (name, own) in enumerate(plain.get("include", {}).items()):
        typed |= {f"include.{number}.name": name} | _criterion(f"include.{number}", own)
    typed |= _texts("totals.", totals, "trustee", "min_sites")
    typed["totals.only"] = "true" * (not question.has_releases)
    return typed | _texts("policy.", plain["policy"] or {}, *PolicyRequest.model_fields)


def _text(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return "true" * bool(value)
    if isinstance(value, list):
        return ("\n" if value and isinstance(value[0], str) else "; ").join(map(_text, value))
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _texts(start: str, table: Mapping[str, Any], *names: str) -> dict[str, str]:
    return {start + name: _text(table.get(name)) for name in names}


def _levels(levels: list[str], labels: list[str] | None) -> str:
    pairs = zip(levels, labels or levels, strict=True)
    if not (labels or any(map(_LABELLED.fullmatch, levels))):
        return "\n".join(levels)
    return "\n".join(
        f'"{code}" = {own}' if "=" in code else f"{code} = {own}" for code, own in pairs
    )


def _values(start: str, spec: Mapping[str, Any]) -> dict[str, str]:
    low, high = spec.get("range") or spec.get("column_range") or (None, None)
    levels = _levels(spec.get("levels") or [], spec.get("level_labels"))
    return {f"{start}.levels": levels, f"{start}.low": _text(low), f"{start}.high": _text(high)}


def _criterion(start: str, criterion: Any) -> dict[str, str]:
    if isinstance(criterion, dict):
        return {f"{start}.{_SHOWN_AT[end]}": _text(own) for end, own in criterion.items()}
    codes = (f'"{own}"' if re.search('[,;]|^"', own) else own for own in criterion or ())
    return {f"{start}.levels": "\n".join(codes)}


@dataclass
class Reading:
    """`faults` are by the name of a field, or of a group. That under "" is of the whole."""

    typed: Mapping[str, str]
    faults: dict[str, str] = field(default_factory=dict)
    _rows: dict[str, str] = field(default_factory=dict)

    def analysis(self, grid: Mapping[str, Any] | None = None) -> Analysis | None:
        document = self.document(grid)
        if not self.typed.get("outcome.label"):
            self.faults["outcome.label"] = "Say in words what is measured, such as “death”."
        try:
            found = Analysis.model_validate(document)
        except ValidationError as error:
            had_faults = bool(self.faults)
            for finding in error.errors():
                # A fault of a whole group may only follow from that of one of its fields.
                if (place := self._field_at(finding["loc"])) in self.typed or not had_faults:
                    words = describe([{**finding, "loc": ()}])
                    self.faults.setdefault(
                        place,
                        "Fill this in." if finding["type"] == "missing" else capitalised(words),
                    )
            return None
        return None if self.faults else found

    def document(self, grid: Mapping[str, Any] | None) -> dict[str, Any]:
        treatment, typed = self._treatment(), self.typed
        estimand = "cate" if typed.get("effect") else "arms" if treatment else "mean"
        found: dict[str, Any] = self._words("", "name", "title", "description")
        found["estimand"] = estimand
        found |= {name: True for name in ("uncertainty", "complete_cases") if typed.get(name)}
        found |= {"sites": self._lines("sites"), "outcome": self._outcome(), "treatment": treatment}
        traits = {role: self._table(role, "trait", self._trait) for role in ROLES}
        found |= {"include": self._table("include", "include", self._criterion)}
        found |= {role: traits[role] for role in ROLES[:2]}
        found["covariates"] = self._table("covariates", "covariate", self._covariate)
        if typed.get("totals.trustee"):
            totals = self._words("totals.", "trustee") | self._numbers("totals.", "min_sites")
            found["totals"] = _given(totals | {"features": traits[ROLES[2]]})
            found["totals"] |= {"releases": False} if typed.get("totals.only") else {}
        elif traits[ROLES[2]] or typed.get("totals.only"):
            self.faults["totals.trustee"] = "Choose a trustee, since other fields ask for totals."
        found["policy"] = self._numbers("policy.", *PolicyRequest.model_fields)
        if traits["features"] and not typed.get("totals.only"):
            found["grid"] = grid or self._numbers("grid.", "size")
        return _given(found)

    def _outcome(self) -> dict[str, Any]:
        found = self._words("outcome.", "column", "label", "time", "time_label", "exposure", "unit")
        found |= self._values("outcome")
        found["event"] = self._criterion("outcome.event", found.get("levels", ()))
        found |= {"times": self._list("outcome.times")}
        if self.typed.get("totals.trustee") and not found.keys() & {"levels", "range"}:
            self._need_range("outcome", not found["event"])
        return _given(found | {"hazard_ratio": bool(self.typed.get("outcome.hazard_ratio"))})

    def _treatment(self) -> dict[str, Any]:
        arms = self._levels("treatment.arms")
        found = self._words("treatment.", "column", "label") | {"arms": arms.pop("levels", None)}
        chances = self._list("treatment.propensity")
        found |= arms | {"propensity": chances[0] if len(chances) == 1 else chances}
        return _given(found)

    def _trait(self, row: str) -> dict[str, Any]:
        found = self._words(f"{row}.", "label", "column") | self._values(row)
        found = _given(found | {"cuts": self._list(f"{row}.cuts")})
        is_drawn = self.typed.get(f"{row}.role") == "features" and not self.typed.get("grid.of")
        if not found.keys() & {"levels", "range", "cuts"}:
            self._need_range(row, is_drawn or bool(self.typed.get("totals.trustee")))
        return found

    def _need_range(self, start: str, is_needed: bool) -> None:
        if is_needed and f"{start}.high" not in self.faults:
            self.faults.setdefault(
                f"{start}.low", "Give the lowest and highest value, or else list the codes."
            )

    def _covariate(self, row: str) -> dict[str, Any]:
        source, of = (self.typed.get(f"{row}.{name}", "") for name in ("source", "of"))
        if source in ("mean_of", "share_of") and not of:
            self.faults[f"{row}.of"] = "Name the feature that it is computed from."
        computed = {
            "mean_of": of,
            "share_of": {of: self._lines(f"{row}.levels")},
            "row_count": True,
        }
        own = {source: computed[source]} if source in computed else self._values(row)
        return self._words(f"{row}.", "label") | own

    def _table(self, place: str, kind: str, read: Callable[[str], Any]) -> dict[str, Any]:
        found = {}
        for row in rows_of(self.typed, kind):
            if kind == "trait" and self.typed.get(f"{row}.role", ROLES[0]) != place:
                continue
            own = [n for n, text in self.typed.items() if text and n.startswith(f"{row}.")]
            name = self.typed.get(f"{row}.name")
            if name in found or (not name and set(own) - {f"{row}.role"}):
                self.faults[f"{row}.name"] = "Give it a name of its own, or empty all its fields."
            elif name:
                found[name], self._rows[f"{place}.{name}"] = read(row), row
        return found

    def _values(self, start: str) -> dict[str, Any]:
        ends = self._numbers(f"{start}.", "low", "high")
        if len(ends) == 1:
            lacking = "high" if "low" in ends else "low"
            self.faults.setdefault(f"{start}.{lacking}", "Give both ends, or neither.")
        return self._levels(f"{start}.levels") | (
            {"range": list(ends.values())} if len(ends) > 1 else {}
        )

    def _criterion(self, start: str, known: Collection[str] = ()) -> Any:
        ends, name = self._numbers(f"{start}.", "low", "high"), f"{start}.levels"
        levels = [code for line in self._lines(name) for code in self._codes(name, line, known)]
        if ends and levels:
            self.faults[name] = "Give codes or limits, and not both."
        return levels or {"min" if end == "low" else "max": own for end, own in ends.items()}

    def _codes(self, name: str, line: str, known: Collection[str]) -> list[str]:
        """Codes may share a line, as in "1, 2", unless the whole line could be one code."""
        if quoted := _QUOTED.fullmatch(line):
            return [quoted[1]]
        if line in known or len(parts := _SEPARATOR.split(line)) == 1:
            return [line]
        if not known and not re.fullmatch(r"\d+(\s*(;\s*|,\s+)\d+)+", line):
            self.faults[name] = "Put each code on its own line, in quotes if it holds a , or a ;."
        return parts

    def _levels(self, name: str) -> dict[str, Any]:
        found = [(line, _LABELLED.fullmatch(line)) for line in self._lines(name)]
        levels = [(own[1] or own[2] or own[3]) if own else line for line, own in found]
        labels = [own[4] if own else line for line, own in found]
        return _given({"levels": levels, "level_labels": labels != levels and labels})

    def _words(self, start: str, *names: str) -> dict[str, Any]:
        return _given({name: self.typed.get(start + name, "").replace("\r", "") for name in names})

    def _lines(self, name: str) -> list[str]:
        return list(filter(None, map(str.strip, self.typed.get(name, "").splitlines())))

    def _numbers(self, start: str, *names: str) -> dict[str, Any]:
        found = {
            name: self._number(start + name, self.typed.get(start + name, "")) for name in names
        }
        return {name: number for name, number in found.items() if number is not None}

    def _list(self, name: str) -> list[float]:
        parts = re.split(r"[;,]?\s+|;", self.typed.get(name, ""))
        return [own for part in parts if (own := self._number(name, part)) is not None]

    def _number(self, name: str, text: str) -> float | None:
        number = None if "," in text else parse_number(text, ".")
        if text and number is None:
            self.faults[name] = "Write numbers like 0.5 or 1000, with a space between any two."
        return (
            int(number)
            if number is not None and abs(number) < 1e15 and number.is_integer()
            else number
        )

    def _field_at(self, steps: tuple[int | str, ...]) -> str:
        """Return the narrowest field, or group of fields, that the form has for this place."""
        place = ".".join(str(step) for step in steps if isinstance(step, str) and step != "drawn")
        for start in sorted(self._rows, key=len, reverse=True):
            if f"{place}.".startswith(f"{start}."):
                place = self._rows[start] + place.removeprefix(start)
                break
        parts = [_SHOWN_AT.get(part, part) for part in place.split(".")]
        while parts and not any(f"{n}.".startswith(".".join(parts) + ".") for n in self.typed):
            parts.pop()
        return ".".join(parts)


def _given(table: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what is empty, but not a zero."""
    return {name: own for name, own in table.items() if own or type(own) in (int, float)}
