"""Turn pydantic's findings into one readable error."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from metahunt.errors import InputError

Parsed = TypeVar("Parsed", bound=BaseModel)
_SHOWN = 5
_PLAIN_WORDS = {
    "extra_forbidden": "unknown field; remove it or correct its spelling",
    "missing": "required, but missing",
    "model_type": "must be a table of named fields",
}


class Closed(BaseModel):
    """A document that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


def validate(kind: type[Parsed], document: Any, what: str, code: str | None = None) -> Parsed:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{what} is not valid. {describe(error.errors())}", code=code) from None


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
