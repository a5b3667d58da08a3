"""Telling a caller how far a run is. It hears of each step as (step, done, total), from 0 done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from metahunt.support.processes import Progress

OnProgress = Callable[[str, int, int], object] | None


def counting(tell: OnProgress, step: str) -> Progress:
    def counted(items: Sequence[Any]) -> Iterator[Any]:
        for done in range(len(items) + 1):
            if tell:
                tell(step, done, len(items))
            yield from items[done : done + 1]

    return counted


@contextmanager
def single(tell: OnProgress, step: str) -> Iterator[None]:
    yield from counting(tell, step)([None])
