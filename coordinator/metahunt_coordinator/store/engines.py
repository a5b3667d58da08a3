"""Connections to SQLite and PostgreSQL, on which a transaction is durable once it returns."""

import sqlite3
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from metahunt.errors import InputError
from metahunt.support.extras import needing_extra

WAIT_SECONDS = 30
# A database that has vanished without a word must be noticed in seconds, not in hours.
_LIVENESS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
    "application_name": "metahunt",
}
# The second setting frees the lock if its holder freezes. The lock's number is the schema's own.
_TAKE_WRITE_LOCK = f"""
    SELECT set_config('lock_timeout', '{WAIT_SECONDS}s', true),
           set_config('idle_in_transaction_session_timeout', '{4 * WAIT_SECONDS}s', true),
           pg_advisory_xact_lock(hashtext('metahunt ' || coalesce(current_schema(), '')))
"""


def sqlite_url(path: Path) -> URL:
    return URL.create("sqlite", database=str(path))


def postgres_url(text: str) -> URL:
    url = None
    with suppress(ArgumentError, ValueError):
        url = make_url(text.strip())
    # An @ in the host is the rest of a password, which messages would then show.
    if url is None or not url.drivername.startswith("postgres") or "@" in (url.host or ""):
        raise InputError(
            "METAHUNT_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST:5432/DATABASE, "
            "with any @ in the password written as %40. Leave it unset to use SQLite.",
            code="invalid_setting",
        )
    with needing_extra("postgres", "PostgreSQL"):
        import_module("procrastinate")
        import_module("psycopg")
    return url.set(drivername="postgresql+psycopg", query=_LIVENESS | dict(url.query))


def connect(url: URL) -> Engine:
    """A transaction with the execution option `writes` waits until it is the only such one."""
    if url.drivername == "sqlite":
        engine = create_engine(
            url,
            connect_args={"timeout": WAIT_SECONDS},
            max_overflow=-1,  # the server's thread pool is the limit
            hide_parameters=True,
        )
        event.listen(engine, "connect", _configure_sqlite)
        event.listen(engine, "begin", _begin_on_sqlite)
    else:
        engine = create_engine(
            url, pool_size=6, max_overflow=0, pool_pre_ping=True, hide_parameters=True
        )
        event.listen(engine, "connect", _configure_postgres)
        event.listen(engine, "begin", _begin_on_postgres)
    return engine


def connect_for_glances(url: URL) -> Engine:
    """For single statements, which then take one round trip: no BEGIN, ping or ROLLBACK."""
    return create_engine(
        url, isolation_level="AUTOCOMMIT", pool_size=2, max_overflow=0, pool_reset_on_return=None
    )


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # or the driver would begin transactions late, or never
    # Without fullfsync, a commit on macOS stops at the drive's cache. Other systems ignore it.
    for pragma in (
        "fullfsync = ON",
        "journal_mode = WAL",
        "synchronous = FULL",
        "foreign_keys = ON",
    ):
        connection.execute(f"PRAGMA {pragma}")


def _begin_on_sqlite(connection: Connection) -> None:
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _configure_postgres(connection: Any, _record: object) -> None:
    connection.execute("SET timezone = 'UTC'")
    connection.execute(
        "SELECT set_config('synchronous_commit', 'on', false) "
        "WHERE current_setting('synchronous_commit') = 'off'"
    )
    connection.commit()


def _begin_on_postgres(connection: Connection) -> None:
    if connection.get_execution_options().get("writes"):
        connection.exec_driver_sql(_TAKE_WRITE_LOCK)
