"""Procrastinate's queue in PostgreSQL. A job only names a fit, whose row holds all its state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg
from procrastinate import App, SyncPsycopgConnector
from procrastinate.exceptions import ConnectorException
from procrastinate.schema import SchemaManager
from sqlalchemy import text
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

FIT_TASK = "fit"
# It is never opened: jobs are deferred on the connection of the transaction that needs them.
_DEFERRER = App(connector=SyncPsycopgConnector())


def defer_fit(session: Session, fit_id: str) -> None:
    with _driver(session) as connection:
        _DEFERRER.configure_task(FIT_TASK, connection=connection).defer(fit_id=fit_id)


def migrate_jobs(session: Session) -> None:
    """Procrastinate keeps no note of its migrations, so a comment on its table names the last."""
    scripts = sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql"))
    applied = session.scalar(text("SELECT obj_description(to_regclass('procrastinate_jobs'))"))
    due = [SchemaManager.get_schema()] if applied is None else []
    due += [path.read_text("utf-8") for path in scripts if applied and path.name > applied]
    if due:
        with _driver(session) as connection:
            for script in [*due, f"COMMENT ON TABLE procrastinate_jobs IS '{scripts[-1].name}'"]:
                connection.execute(script)


@contextmanager
def _driver(session: Session) -> Iterator[Any]:
    """Lend the session's own connection, and report its failures as SQLAlchemy would."""
    try:
        yield session.connection().connection.driver_connection
    except (psycopg.Error, ConnectorException) as error:
        raise OperationalError(None, None, error.__cause__ or error) from None
