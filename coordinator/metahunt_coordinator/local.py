"""A client for a home on this machine. It only reads, and needs no server and no token."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import httpx
from alembic.script import ScriptDirectory
from fastapi import FastAPI
from sqlalchemy import Connection, event

from metahunt.client import Client
from metahunt.errors import ConflictError, InputError
from metahunt.protocol.documents.membership import new_token
from metahunt.protocol.keys import digest
from metahunt.support.files import is_there
from metahunt_coordinator.home import (
    DATABASE_FILE,
    KEY_FILE,
    Coordinator,
    open_database,
    signing_key,
    storage_explained,
)
from metahunt_coordinator.server import create_app
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.store.database import Database
from metahunt_coordinator.store.rates import Rates


def open_client(home: Path) -> Client:
    """Whoever can read a home may ask what its admin could, even while a server uses it.

    The environment is not read, so nothing in it can lead to another database.
    """
    if not is_there(home / DATABASE_FILE):
        found = (own.parent for up in ("*", "*/*") for own in home.glob(f"{up}/{DATABASE_FILE}"))
        raise InputError(
            f"{home} is not a coordinator's home, since it has no {DATABASE_FILE}. Give one such "
            f"as {next(found, 'out/rehearsal/coordinator')}. A coordinator on PostgreSQL must be "
            "asked at its address."
        )
    settings, token, home = Settings(), new_token(), home.resolve()
    with open_database(home, settings, create=False) as db, storage_explained(db):
        newest = ScriptDirectory(Path(__file__).parent / "store/migrations").get_current_head()
        if db.format() != newest:
            raise InputError(
                f"An older MetaHunt made {home}, which was left as it is. Back it up, stop any "
                f"server on it, and run `metahunt coordinator migrate --home {home}`."
            )
        key = signing_key(db, home / KEY_FILE, create=False)
    _open_for_reading(db, token)
    app = create_app(Coordinator(home, db, key, settings, Rates(settings)))
    return Client("http://localhost", token, retries=0, transport=_InProcess(app, db))


def _open_for_reading(db: Database, token: str) -> None:
    """Let `token` in as the admin's, with no trace in the home and no way round the routes' checks.

    SQLite prefers a temporary view to a table of that name, and no other connection sees it.
    """
    columns = "digest, role, name, issued_at, expires_at, ended_at"
    own = f"'{digest(token.encode())}', 'admin', 'admin', datetime(), '9999-01-01 00:00:00', NULL"

    @event.listens_for(db.engine, "connect")
    def admit(connection: sqlite3.Connection, _: object) -> None:
        rows = f"SELECT {columns} FROM main.tokens UNION ALL SELECT {own}"
        connection.execute(f"CREATE TEMP VIEW tokens AS {rows}")

    @event.listens_for(db.engine, "begin")
    def refuse_writing(connection: Connection) -> None:
        if connection.get_execution_options().get("writes"):
            raise ConflictError(
                "Without a server, a home is only read. Start one with `metahunt coordinator "
                "serve`, and send this to its address."
            )


@dataclass(frozen=True)
class _InProcess(httpx.BaseTransport):
    """It skips the app's lifespan, which would run fits, and keeps no file open in between."""

    app: FastAPI
    db: Database

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has a loop already
                return thread.submit(asyncio.run, self._answer(request)).result()
        finally:
            self.db.close()

    async def _answer(self, request: httpx.Request) -> httpx.Response:
        answer = await httpx.ASGITransport(self.app).handle_async_request(request)
        body = await answer.aread()
        return httpx.Response(answer.status_code, headers=answer.headers, content=body)
