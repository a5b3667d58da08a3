"""Warnings and doubts. Programs go by a notice's code, and people read its text.

Each code is listed in the manual. A text names no flag, since pages show it too.
"""

import warnings
from collections.abc import Iterable
from typing import Any, Self

from metahunt.errors import MetaHuntWarning

_DOUBT = "Check this: "


class Notice(str):
    """A sentence that keeps its `code`, so it goes wherever warnings have always been text."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).verbatim, (self.code, self.text)

    @classmethod
    def verbatim(cls, code: str, text: str) -> Self:
        """Return one with just this text, which already has any opening that its kind adds."""
        return Notice.__new__(cls, code, text)

    @property
    def text(self) -> str:
        return str(self)

    def reworded(self, text: str) -> Self:
        return self.verbatim(self.code, text)


class Doubt(Notice):
    """A file can be read, but may be misread. An unattended agent holds its release."""

    def __new__(cls, code: str, finding: str) -> Self:
        return cls.verbatim(code, _DOUBT + finding)

    @property
    def finding(self) -> str:
        return self.removeprefix(_DOUBT)


def doubts_among(notices: Iterable[Notice]) -> list[Doubt]:
    return [notice for notice in notices if isinstance(notice, Doubt)]


def as_records(notices: Iterable[Notice]) -> list[dict[str, str]]:
    """Return them as JSON has them, under `notices`."""
    return [{"code": notice.code, "text": notice.text} for notice in notices]


def warn(notices: Iterable[Notice], stacklevel: int = 2) -> None:
    """Give each once as a `MetaHuntWarning`. By default it points at the caller's caller."""
    for notice in dict.fromkeys(notices):
        warnings.warn(MetaHuntWarning(notice), stacklevel=stacklevel + 1)
