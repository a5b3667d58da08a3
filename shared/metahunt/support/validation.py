"""Turn pydantic's findings into one readable error."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from metahunt.errors import InputError, TooLargeError

Parsed = TypeVar("Parsed", bound=BaseModel)
MOST_NESTING = 32
MOST_JSON_VALUES = 2_000_000
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SHOWN = 5
_PLAIN_WORDS = {
    "extra_forbidden": "unknown field; remove it or correct its spelling",
    "missing": "required, but missing",
    "model_type": "must be a table of named fields",
}


class Closed(BaseModel):
    """A document that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


@dataclass(frozen=True)
class _Unset:
    default: Any
    since: int

    def __call__(self, value: Any) -> bool:
        return bool(value == self.default)


def added(default: Any, description: str, since: int = 2) -> Any:
    """A field of format `since`. It is written only when set, since older readers refuse it."""
    return Field(default, description=description, exclude_if=_Unset(default, since))


def lowest_format(value: Any) -> int:
    """Return the first format that has every field that a document, or any part of it, sets."""
    if isinstance(value, dict):
        return max(map(lowest_format, value.values()), default=1)
    if not isinstance(value, BaseModel):
        return 1
    own = (unset.since for name, unset in _added(value).items() if not unset(getattr(value, name)))
    return max([lowest_format(dict(value)), *own])


def without_added(document: Parsed) -> Parsed:
    """Return it with only those of its own fields that format 1 has."""
    return document.model_copy(update={n: own.default for n, own in _added(document).items()})


def _added(document: BaseModel) -> dict[str, _Unset]:
    fields = type(document).model_fields.items()
    return {name: own.exclude_if for name, own in fields if isinstance(own.exclude_if, _Unset)}


def validate(kind: type[Parsed], document: Any, what: str, code: str | None = None) -> Parsed:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{what} is not valid. {describe(error.errors())}", code=code) from None


def validate_json(kind: type[Parsed], text: bytes | str, what: str) -> Parsed:
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"{what} is not valid. {describe(error.errors())}") from None


def check_json_size(text: bytes) -> None:
    """Refuse, before any parser builds it, JSON that is too deep or has too many values."""
    opened = text.count(b"[") + text.count(b"{")
    if max(opened + text.count(b","), text.count(b'"') // 2) > MOST_JSON_VALUES:
        raise TooLargeError(
            f"The JSON holds over {MOST_JSON_VALUES:,} values. Send a smaller grid, or fewer "
            "targets at a time."
        )
    if opened > MOST_NESTING:
        outside_strings = b"".join(re.sub(rb'\\[\\"]', b"", text).split(b'"')[::2])
        steps = (
            1 if mark in b"[{" else -1 for mark in outside_strings.translate(None, _NOT_BRACKETS)
        )
        if any(depth > MOST_NESTING for depth in accumulate(steps)):
            raise TooLargeError(
                f"The JSON nests more than {MOST_NESTING} levels deep, which no document of "
                "MetaHunt does. Check what was sent."
            )


def describe(findings: Sequence[Mapping[str, Any]]) -> str:
    """Give each finding's place and cause, but not the offending value."""
    sentences = []
    for finding in findings[:_SHOWN]:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in finding["loc"])
        place = "".join(steps).lstrip(".")[:200]
        cause = _PLAIN_WORDS.get(finding["type"], finding["msg"])
        cause = cause.removeprefix("Value error, ").removesuffix(".")
        sentences.append(f"{place}: {cause}." if place else f"{cause[:1].upper()}{cause[1:]}.")
    if len(findings) > _SHOWN:
        sentences.append(f"({len(findings) - _SHOWN} more.)")
    return " ".join(sentences)


def check_format(what: object, found: object, newest: int) -> None:
    if isinstance(found, int) and found > newest:
        raise InputError(
            f"{what} has format {found}, which is newer than this MetaHunt. Upgrade MetaHunt; "
            "nothing was changed.",
            code="newer_format",
        )
