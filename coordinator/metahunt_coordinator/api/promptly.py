"""Answering on the event loop where nothing can block. Threads would cost more than the work."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from fastapi.concurrency import run_in_threadpool

from metahunt_coordinator.store.database import Database
from metahunt_coordinator.store.memo import NotKeptError, only_what_is_kept

Answer = TypeVar("Answer")


async def promptly(work: Callable[[], Answer]) -> Answer:
    """`work` starts again on a thread if it has to fill a Memo, or calls `before_slow_work`."""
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
        if not self._db.is_postgres:  # on SQLite a reader never waits for a writer
            return self._db.version()
        self._next = self._next or asyncio.create_task(self._read())
        return await asyncio.shield(self._next)

    async def _read(self) -> str:
        async with self._turn:
            self._next = None
            return await run_in_threadpool(self._db.version)
