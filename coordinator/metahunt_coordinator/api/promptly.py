"""Answering on the event loop where nothing can block. Threads would cost more than the work."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from fastapi.concurrency import run_in_threadpool

from metahunt_coordinator.memo import NotKeptError, only_what_is_kept
from metahunt_coordinator.store.database import Database

Answer = TypeVar("Answer")


async def promptly(work: Callable[[], Answer]) -> Answer:
    """`work` must do all that is slow through a Memo, or after `before_slow_work`.

    It then starts again on a thread.
    """
    with suppress(NotKeptError), only_what_is_kept():
        return work()
    return await run_in_threadpool(work)


class Versions:
    """Reads the database's version. Requests share a reading only if it began after they came."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._next: asyncio.Task[str] | None = None
        self._turn = asyncio.Lock()

    async def read(self) -> str:
        self._next = self._next or asyncio.create_task(self._read())
        return await asyncio.shield(self._next)

    async def _read(self) -> str:
        async with self._turn:
            self._next = None
            return await run_in_threadpool(self._db.version)
