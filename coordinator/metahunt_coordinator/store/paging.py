"""Lists in pages, by key, so that rows added meanwhile neither repeat nor hide others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from metahunt.protocol.api import Page

Item = TypeVar("Item")


@dataclass(frozen=True)
class Window:
    after: str
    limit: int


def page(
    session: Session,
    query: Select[Any],
    key: InstrumentedAttribute[str],
    window: Window,
    describe: Callable[[Any], Item],
) -> Page[Item]:
    ordered = query.where(key > window.after).order_by(key)
    rows = session.scalars(ordered.limit(window.limit + 1)).all()
    shown = rows[: window.limit]
    following = getattr(shown[-1], key.key) if len(rows) > len(shown) else None
    return Page(items=[describe(row) for row in shown], next=following)
