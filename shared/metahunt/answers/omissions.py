"""A page is always written. A part that cannot be worked out is left out, with its reason."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from traceback import extract_tb
from typing import Literal, TypeVar

from metahunt.errors import InputError, MetaHuntError
from metahunt.populations.strata import NO_ANSWER
from metahunt.support.notices import Notice

Found = TypeVar("Found")


@dataclass(frozen=True)
class Omitted:
    """It is false, so a page treats it as a part that does not apply, and then says why."""

    what: str
    reason: Notice

    def __bool__(self) -> Literal[False]:
        return False

    def __str__(self) -> str:
        return f"Left out: {self.what}. {self.reason}"


def attempt(what: str, work: Callable[[], Found], *, is_asked: bool = False) -> Found | Omitted:
    """If the work `is_asked` for in the user's own words, a mistake in them stays an error."""
    try:
        return work()
    except MetaHuntError as error:
        if is_asked and not (isinstance(error, InputError) and error.code in NO_ANSWER):
            raise
        return Omitted(what, Notice(error.code, str(error)))
    except Exception as error:
        # Its text could quote the data, so only its kind and its place are told.
        frames = extract_tb(error.__traceback__)
        last = [own for own in frames if "/metahunt" in Path(own.filename).as_posix()][-1]
        place = f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
        reason = f"MetaHunt failed to work it out ({place}). Please report that."
        omitted = Omitted(what, Notice(MetaHuntError.code, reason))
    warnings.warn(str(omitted), RuntimeWarning, stacklevel=2)
    return omitted
