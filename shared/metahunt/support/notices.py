"""Warnings and doubts. Programs go by a notice's code, and people read its text.

Each code is listed in the manual. A text names no flag, since pages show it too.
"""

import warnings
from collections.abc import Iterable
from typing import Self

from metahunt.errors import MetaHuntWarning


class Notice(str):
    """A sentence that keeps its `code`, so it goes wherever warnings have always been text."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.text

    @property
    def text(self) -> str:
        return str(self)

    def reworded(self, text: str) -> Self:
        return type(self)(self.code, text)


def warn(notices: Iterable[Notice], stacklevel: int = 2) -> None:
    """Give each once as a `MetaHuntWarning`. By default it points at the caller's caller."""
    for notice in dict.fromkeys(notices):
        warnings.warn(MetaHuntWarning(notice), stacklevel=stacklevel + 1)
