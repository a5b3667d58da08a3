"""Guessing which column or code is which. A guess is only ever offered."""

from collections.abc import Iterable, Mapping
from difflib import SequenceMatcher

from metahunt.support.text import label_key

_ALIKE = [
    {"sex", "gender"},
    {"arm", "treatment", "group", "allocation", "rx", "trt", "treat"},
    {"died", "dead", "death", "deceased"},
    {"time", "days", "followup", "futime"},
    {"1", "yes", "y", "true"},
    {"0", "no", "n", "false"},
    {"female", "f", "woman", "women"},
    {"male", "m", "man", "men"},
]
_DENIALS = {"no", "not", "non", "without"}


def best_match(names: Iterable[str | None], choices: Mapping[str, Iterable[str]]) -> str | None:
    """Return the one choice whose spellings are clearly the nearest to any of the names."""
    given = list(filter(None, names))
    scores = {
        choice: max((_likeness(name, own) for name in given for own in spellings), default=0)
        for choice, spellings in choices.items()
    }
    first, second, *_ = [*sorted(scores.values(), reverse=True), 0, 0]
    return max(scores, key=lambda own: scores[own]) if first >= 0.7 and first > second else None


def _likeness(one: str, other: str) -> float:
    first, second = (_words(own) for own in (one, other))
    if not (first and second):
        return 0
    if (joined := "".join(first)) == (theirs := "".join(second)):
        return 1
    if any({joined, theirs} <= group for group in _ALIKE):
        return 0.95
    if (
        joined.isdigit()
        or theirs.isdigit()
        or bool(_DENIALS & {*first}) != bool(_DENIALS & {*second})
    ):
        return 0
    if {*first} <= {*second} or {*second} <= {*first}:
        return 0.9
    if joined.startswith(theirs) or theirs.startswith(joined):
        return 0.8
    if joined.endswith(theirs) or theirs.endswith(joined):  # as "untreated" and "female" do
        return 0
    return 0.9 * SequenceMatcher(None, joined, theirs).ratio()


def _words(text: str) -> list[str]:
    return "".join(own if own.isalnum() else " " for own in label_key(text)).split()
