"""Long work checks in between its steps, so that whoever started it can stop it by raising."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_WATCHER: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)


def check_in() -> None:
    _WATCHER.get()()


@contextmanager
def checking_in(watcher: Callable[[], None]) -> Iterator[None]:
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
