"""The form that matches a file's columns and codes to an analysis's, and the settings it makes.

The fields of the analysis's first column start with "c.0", and those of a covariate with "w".
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from metahunt.errors import InputError
from metahunt.people.opening import settings_of
from metahunt.protocol.analysis.covariates import check_covariates
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.question import Feature
from metahunt.protocol.keys import digest
from metahunt.report.dictionary import Entry, columns_of, stated_covariates
from metahunt.support.text import label_key, natural_key
from metahunt.tables.numbers import is_missing, parse_number
from metahunt.tables.spelling import LocalColumn
from metahunt.tables.table import Table
from metahunt_site.config import Recipe
from metahunt_site_page.guesses import best_match

MOST_CODES, MISSING = 30, "missing"
_BLANK_IS_ZERO = {"0": [""]}
_DATED = ("from", "to.0", "to.1")


@dataclass
class Matching:
    """`guesses` names the fields that the page has filled, and the operator has yet to confirm."""

    manifest: Manifest
    recipe: Recipe
    table: Table
    typed: dict[str, str]
    guesses: set[str] = field(default_factory=set)
    faults: dict[str, str] = field(default_factory=dict)

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {f"c.{number}": own for number, own in enumerate(columns_of(self.manifest))}

    @cached_property
    def stated(self) -> dict[str, Entry]:
        return {f"w.{number}": own for number, own in enumerate(stated_covariates(self.manifest))}

    @cached_property
    def _headings(self) -> dict[str, str]:
        return {label_key(heading): heading for heading in self.table.cells}

    def codes(self, start: str) -> list[str] | None:
        """Return the chosen column's distinct cells, where they are few enough to be codes."""
        heading = self.typed.get(start, "")
        if not self.entries[start].levels or heading not in self.table.cells:
            return None
        found = set(self.table.cells[heading])
        most = max(MOST_CODES, len(self.entries[start].levels or ()) + 1)
        return (
            sorted(found, key=lambda own: (natural_key(own), own)) if len(found) <= most else None
        )

    def levels(self, start: str) -> dict[str, str]:
        """Return the words for each choice that a code has."""
        entry = self.entries[start]
        labels = self.manifest.level_labels.get(entry.name, {})
        own = {f"={n}": f"{labels[n]} ({n})" if n in labels else n for n in entry.levels or ()}
        return {"": "Choose"} | own | {MISSING: "Not known"}

    def may_say_zero(self, start: str) -> bool:
        """A count is often left empty where there was none. Any other recoding stays as it is."""
        entry = self.entries[start]
        is_count = entry.role == "outcome" and self.manifest.outcome.kind == "rate"
        return is_count and not entry.levels and self._local(start).levels in ({}, _BLANK_IS_ZERO)

    def fill(self) -> None:
        """Fill a new form with what site.toml says, what is spelt alike, and then guesses."""
        recipe, typed = self.recipe, self.typed
        typed |= {"id": self._heading(recipe.id), "decimal": recipe.decimal or ""}
        typed |= {
            start: str(recipe.covariates.get(own.name, "")) for start, own in self.stated.items()
        }
        for start in self.entries:
            local = self._local(start)
            typed[start] = "" if local.start else self._heading(local.name)
            dated = zip(_DATED, [local.start, *local.to], strict=False)
            typed |= {f"{start}.{part}": self._heading(own) for part, own in dated}
            typed |= {f"{start}.unit": local.unit or "", f"{start}.dates": local.dates or ""}
            typed |= {f"{start}.outside": local.outside}
            typed |= {f"{start}.zero": "true" * (local.levels == _BLANK_IS_ZERO)}
            typed[f"{start}.missing"] = "; ".join(
                own for own in local.missing if own not in recipe.missing
            )
        for start, entry in self.entries.items():
            free = {
                own: [own] for own in self.table.cells if own not in map(typed.get, self.entries)
            }
            if not (typed[start] or typed[f"{start}.from"]):
                self._offer(start, best_match([entry.name, entry.label], free))

    def fill_codes(self) -> bool:
        """Offer the codes of each column that is newly chosen, and say if there were any."""
        fresh = [
            s
            for s in self.entries
            if self.codes(s) and self.typed.get(f"{s}.shown") != self._seen(s)
        ]
        for start in fresh:
            self.typed[f"{start}.shown"] = self._seen(start)
            entry, local = self.entries[start], self._local(start)
            known = {label_key(level): f"={level}" for level in entry.levels or ()}
            if label_key(local.name or "") == label_key(self.typed[start]):
                said = ((own, level) for level, words in local.levels.items() for own in words)
                known |= {label_key(own): known.get(label_key(level), "") for own, level in said}
                known |= dict.fromkeys(map(label_key, local.missing), MISSING)
            labels = self.manifest.level_labels.get(entry.name, {})
            spellings = {f"={own}": [own, labels.get(own, own)] for own in entry.levels or ()}
            codes = self.codes(start) or []
            # A file that has 1 and 2 where the analysis has 0 and 1 may mean anything by its 1.
            is_other_scheme = any(c.isdigit() and label_key(c) not in known for c in codes)
            for number, code in enumerate(codes):
                name, sure = f"{start}.code.{number}", known.get(label_key(code))
                self.typed[name] = MISSING if is_missing(code) and not sure else sure or ""
                self.guesses.discard(name)
                if is_other_scheme and code.isdigit():
                    self.typed[name] = ""
                elif not self.typed[name]:
                    self._offer(name, best_match([code], spellings))
        return bool(fresh)

    def columns(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each column's settings for site.toml, with None for those to remove."""
        for start, entry in self.entries.items():
            own = {
                part: self.typed.get(f"{start}.{part}") or None
                for part in (*_DATED, "unit", "dates", "outside")
            }
            name, ends = (
                self.typed.get(start) or None,
                list(filter(None, [own["to.0"], own["to.1"]])),
            )
            if bool(own["from"]) != bool(ends) or bool(name) == bool(ends):
                either = ", or else both its dates" * (
                    entry.name == self.manifest.outcome.follow_up
                )
                self.faults[start] = f"Choose the column that holds this{either}."
            elif (
                name
                and [self.typed.get(other) for other in self.entries].count(name) > 1
                and not self._local(start).where
            ):
                self.faults[start] = "This column is chosen twice."
            settings: dict[str, Any] = {"name": name}
            if entry.levels:
                settings |= self._coded(start)
            else:
                missing = filter(
                    None, map(str.strip, self.typed.get(f"{start}.missing", "").split(";"))
                )
                settings |= {"missing": list(missing), "outside": own["outside"]}
                if self.may_say_zero(start):
                    settings["levels"] = _BLANK_IS_ZERO if self.typed.get(f"{start}.zero") else {}
            if entry.name == self.manifest.outcome.follow_up:
                dated = {
                    "from": own["from"],
                    "to": ends or None,
                    "dates": own["dates"] if ends else None,
                }
                settings |= dated | {"unit": None if ends else own["unit"]}
                if name and self.manifest.outcome.time_unit and not own["unit"]:
                    self.faults[f"{start}.unit"] = "Say in which unit your column is."
            yield entry.name, self._without_defaults(entry, settings)

    def covariates(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for start, entry in self.stated.items():
            given, spec = self.typed.get(start, ""), self.manifest.covariates[entry.name]
            try:
                found |= check_covariates(
                    {entry.name: given} if given else {}, {entry.name: spec}, "This"
                )
            except InputError as error:
                self.faults[start] = str(error) if given else "Fill this in."
        return {
            n: int(v) if isinstance(v, float) and v % 1 == 0 and abs(v) < 1e15 else v
            for n, v in found.items()
        }

    def _without_defaults(self, entry: Entry, settings: dict[str, Any]) -> dict[str, Any]:
        """Keep the file short, but where a default has to win over a setting for all analyses."""
        if label_key(entry.name) in map(label_key, self.recipe.usual_columns):
            return settings
        usual = {"name": entry.name, "missing": [], "levels": {}, "outside": "refuse"}
        return {key: None if own == usual.get(key) else own for key, own in settings.items()}

    def _coded(self, start: str) -> dict[str, Any]:
        if (codes := self.codes(start)) is None:
            if self.typed.get(start):
                self.faults[start] = (
                    "This column has too many different values to hold codes. Choose another."
                )
            return {}
        levels: dict[str, list[str]] = {}
        missing = []
        for number, code in enumerate(codes):
            chosen = self.typed.get(name := f"{start}.code.{number}", "")
            if not chosen or chosen not in self.levels(start):
                self.faults[name] = "Say what this code means."
            elif chosen != MISSING:
                levels.setdefault(chosen[1:], []).append(code)
            elif not is_missing(code):
                missing.append(code)
        is_as_asked = all(
            [label_key(level)] == list(map(label_key, own)) for level, own in levels.items()
        )
        return {"levels": {} if is_as_asked else levels, "missing": missing}

    def _seen(self, start: str) -> str:
        """The fields number the codes, so they hold only for the very list that was shown."""
        return digest(repr([self.typed[start], self.codes(start)]).encode())

    def _offer(self, name: str, guess: str | None) -> None:
        if guess:
            self.typed[name] = guess
            self.guesses.add(name)

    def _heading(self, name: str | None) -> str:
        return self._headings.get(label_key(name or ""), "") if name else ""

    def _local(self, start: str) -> LocalColumn:
        entry = self.entries[start]
        return settings_of(entry.name, Feature(levels=entry.levels), self.recipe)


def check_has_headings(table: Table) -> None:
    """Without a header, the first person's row would be shown as the columns' names."""
    numbers = sum(parse_number(heading, ".") is not None for heading in table.cells)
    if 3 * numbers >= len(table.cells):
        raise InputError(
            f"The first row of {table.name} looks like data. Put a row above it that names each "
            "column, and choose the file again."
        )
