"""The database, which behaves alike on SQLite and PostgreSQL: snapshots, and one writer."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from threading import Lock

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, event, exc
from sqlalchemy.orm import Session

from metahunt.errors import InputError
from metahunt_coordinator.store import engines

# The database, not the request, is at fault: it is away, full, read-only, locked or damaged.
STORAGE_FAILURES = (exc.DBAPIError, exc.TimeoutError)
_HEAD = "SELECT head FROM audit_log ORDER BY position DESC LIMIT 1"


class Database:
    def __init__(self, url: URL) -> None:
        self.url, self.is_postgres = url, url.drivername != "sqlite"
        self.engine = engines.connect(url)
        self._glances = engines.connect_for_glances(url)
        self._reader, self._writer = self.engine, self.engine.execution_options(writes=True)
        if self.is_postgres:
            # A writer must see what was committed while it waited for the lock.
            self._writer = self._writer.execution_options(isolation_level="READ COMMITTED")
            self._reader = self.engine.execution_options(isolation_level="REPEATABLE READ")
        self._turn = Lock()

    @property
    def name(self) -> str:
        """Says which database this is, without its password."""
        if self.is_postgres:
            return f'the PostgreSQL database "{self.url.database or ""}"'
        return str(self.url.database)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        """One snapshot. Never open a session inside another: the pool could run dry."""
        with Session(self._reader) as session:
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One writer at a time, so what is read inside still holds when it commits."""
        # Threads queue here, where waiting takes no connection and SQLite need not poll.
        if not self._turn.acquire(timeout=engines.WAIT_SECONDS):
            raise exc.TimeoutError("another write has held the database for too long")
        try:
            with Session(self._writer, expire_on_commit=False) as session, session.begin():
                yield session
        finally:
            self._turn.release()

    def version(self) -> str:
        """Return the audit log's head. Every change moves it, so it tells when a cache is stale."""
        # Every request asks this, so it goes straight to the driver.
        try:
            with closing(self._glances.raw_connection()) as connection:
                return str(connection.execute(_HEAD).fetchall()[0][0])
        except self._glances.dialect.loaded_dbapi.Error:
            self._glances.dispose()  # perhaps only these connections were lost
        with self.reading() as session:
            return str(session.connection().exec_driver_sql(_HEAD).scalar_one())

    def format(self) -> str | None:
        """Return the tables' format, or None if there are none yet. Refuse a newer one."""
        with self.reading() as session:
            return self._known_format(session.connection())

    def migrate(self, to: str = "head") -> None:
        """Bring the tables to a format, by default the newest, wholly or not at all."""
        with self.writing() as session:
            if self._known_format(session.connection()) != _formats()[0]:
                command.upgrade(_alembic(session.connection()), to)
            if self.is_postgres:
                from metahunt_coordinator.store.jobs import migrate_jobs

                migrate_jobs(session)

    def close(self) -> None:
        for engine in (self._glances, self.engine):
            # A fit that was handed back may come later, and nobody would close its connection.
            event.listen(engine, "checkin", lambda _, entry: entry.close())
            engine.dispose()

    def _known_format(self, connection: Connection) -> str | None:
        found = MigrationContext.configure(connection).get_current_revision()
        if found is not None and found not in _formats():
            raise InputError(
                f"The tables in {self.name} have format {found}, which is newer than this "
                "MetaHunt. Upgrade MetaHunt; the database was left as it is.",
                code="newer_format",
            )
        return found


def cause_of(failure: Exception) -> str:
    """Return the driver's own first line, which holds no statement and no value."""
    return str(getattr(failure, "orig", failure)).partition("\n")[0].rstrip(".")


@cache
def _formats() -> list[str]:
    """The newest comes first."""
    return [own.revision for own in ScriptDirectory.from_config(_alembic(None)).walk_revisions()]


def _alembic(connection: Connection | None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "metahunt_coordinator.store:migrations")
    return config
