"""A small cache for values whose way of being computed is no part of their key."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any, TypeVar

Value = TypeVar("Value")
_may_compute = ContextVar("may_compute", default=True)


class NotKeptError(Exception):
    """The value would have to be computed."""


@contextmanager
def only_what_is_kept() -> Iterator[None]:
    """Within this block, a Memo raises NotKeptError rather than compute, and so does slow work."""
    earlier = _may_compute.set(False)
    try:
        yield
    finally:
        _may_compute.reset(earlier)


def before_slow_work() -> None:
    if not _may_compute.get():
        raise NotKeptError


class Memo:
    """Keeps the `size` values used last."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, Lock()
        self._values: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                kept: Value = self._values[key]
                return kept
        before_slow_work()
        value = compute()
        with self._lock:
            self._values[key] = value
            if len(self._values) > self._size:
                self._values.popitem(last=False)
        return value
