"""Lists in pages, by key, so that rows added meanwhile neither repeat nor hide others."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from metahunt.errors import InputError
from metahunt.protocol.api import Page

Item = TypeVar("Item")


@dataclass(frozen=True)
class Window:
    after: str = ""
    limit: int = 200


def page(
    session: Session,
    query: Select[Any],
    key: InstrumentedAttribute[str] | InstrumentedAttribute[int],
    window: Window,
    describe: Callable[[Any], Item],
    *,
    descending: bool = False,
) -> Page[Item]:
    if window.after:
        is_number = key.type.python_type is int
        if not re.fullmatch("[0-9]{1,18}" if is_number else "[!-~]+", window.after):
            raise InputError("`after` is not valid. Give the `next` of the previous page.")
        after = int(window.after) if is_number else window.after
        query = query.where(key < after if descending else key > after)
    ordered = query.order_by(key.desc() if descending else key)
    rows = session.scalars(ordered.limit(window.limit + 1)).all()
    shown = rows[: window.limit]
    following = str(getattr(shown[-1], key.key)) if len(rows) > len(shown) else None
    return Page(items=[describe(row) for row in shown], next=following)


def every(read: Callable[[Window], Page[Item]]) -> list[Item]:
    pages = [read(Window("", 1000))]
    while (after := pages[-1].next) is not None:
        pages.append(read(Window(after, 1000)))
    return [item for page in pages for item in page.items]
