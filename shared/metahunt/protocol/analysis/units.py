"""Units of time."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from metahunt.support.text import label_key

DAYS = {
    "seconds": 1 / 86_400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}
_NAMED = re.compile(
    r"(?:person |patient )?(hour|day|week|month|year)s?(?: at risk| (?:since|from|after|to) .*)?"
)


def _plural(given: Any) -> Any:
    return f"{given.strip().lower().removesuffix('s')}s" if isinstance(given, str) else given


Unit = Annotated[
    Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"],
    BeforeValidator(_plural),
]


def unit_named_by(words: str) -> str | None:
    """Return the unit of a label such as "Days", or of a column such as person_years."""
    found = _NAMED.fullmatch(re.sub("[-_]", " ", label_key(words)))
    return f"{found[1]}s" if found else None
