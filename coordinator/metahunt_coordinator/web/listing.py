"""Whole lists, from use cases that answer a page at a time."""

from collections.abc import Callable

from metahunt.protocol.api import Item, Page
from metahunt_coordinator.store.paging import Window


def every(read: Callable[[Window], Page[Item]]) -> list[Item]:
    pages = [read(Window("", 1000))]
    while (after := pages[-1].next) is not None:
        pages.append(read(Window(after, 1000)))
    return [item for page in pages for item in page.items]
