"""Backing up a running coordinator, and restoring it on either database.

A backup is a zip file of a home on SQLite, so an old backup is migrated as an old home is.
"""

import errno
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from operator import index
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sqlalchemy import MetaData, insert, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, InputError
from metahunt.protocol.documents.audit import SITES
from metahunt.protocol.keys import fingerprint
from metahunt.support.files import (
    is_there,
    make_private_folder,
    read_bytes,
    replace_durably,
    scratch_folder,
    sync,
    unwritable,
    write_atomically,
)
from metahunt.support.validation import check_format
from metahunt_coordinator.audit.archives import Archive, open_archive
from metahunt_coordinator.fits import requesting
from metahunt_coordinator.home import (
    DATABASE_FILE,
    KEY_FILE,
    TOKEN_FILE,
    key_file,
    open_database,
    open_home,
    signing_key,
    sole_server,
    storage_explained,
)
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.store import log
from metahunt_coordinator.store.database import Database, cause_of
from metahunt_coordinator.store.engines import sqlite_url
from metahunt_coordinator.store.tables import Fit, Identity, Row

FORMAT = 1
_HEADER = "backup.json"
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")
_ROWS_AT_ONCE = {
    "contributions": 5,
    "fits": 1,
    "analyses": 1,
    "submissions": 50,
}  # these rows can be large


@dataclass(frozen=True)
class Contents:
    """A receipt with a higher `log_index` was issued after the backup."""

    key_fingerprint: str
    log_index: int
    log_head: str


def back_up(home: Path, settings: Settings, out: Path) -> Contents:
    """Copy one snapshot, in the format that it has. Servers and workers may go on meanwhile."""
    if is_there(out):
        raise ConflictError(f"{out} exists, and a backup never replaces a file. Name a new one.")
    with open_database(home, settings, create=False) as db, _scratch(out.parent, out) as scratch:
        with storage_explained(db):
            key = signing_key(db, key_file(home, settings), create=False)
            try:
                position, head = _snapshot(db, scratch / DATABASE_FILE)
            except DBAPIError as failure:  # only the copy is written to
                if getattr(failure.orig, "sqlite_errorname", "") in _NO_ROOM:
                    raise OSError(errno.ENOSPC, cause_of(failure)) from None
                raise
        (draft := scratch / "draft.zip").touch(0o600)
        with draft.open("r+b") as file:
            with ZipFile(
                file, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
            ) as zipped:
                zipped.writestr(_HEADER, json.dumps({"format": FORMAT}))
                zipped.write(key_file(home, settings), KEY_FILE)
                zipped.write(scratch / DATABASE_FILE, DATABASE_FILE)
                if is_there(home / TOKEN_FILE):
                    zipped.write(home / TOKEN_FILE, TOKEN_FILE)
            file.flush()
            sync(file.fileno())
        replace_durably(draft, out)
    return Contents(fingerprint(key.public_key()), position, head)


def restore(home: Path, settings: Settings, backup: Path) -> Contents:
    """Fill an empty database, wholly or not at all. Nothing that exists is ever replaced."""
    with open_archive(backup, str(backup), most_gib=None) as archive:
        _check_format(archive, backup)
        alone = nullcontext() if settings.database_url else sole_server(home)
        make_private_folder(home)
        with alone, _scratch(home, home) as scratch:
            for name in [KEY_FILE, DATABASE_FILE, *({TOKEN_FILE} & archive.files.keys())]:
                with (scratch / name).open("wb") as file:
                    archive.copy(name, file)
            with open_home(scratch, create=False) as saved, saved.db.reading() as source:
                with storage_explained(saved.db):
                    log.check_chain(source)
                    contents = Contents(saved.fingerprint, *log.last(source))
                with open_database(home, settings, create=True) as db, storage_explained(db):
                    _fill(db, source, scratch, home, key_file(home, settings))
    return contents


def _snapshot(db: Database, path: Path) -> tuple[int, str]:
    with closing(Database(sqlite_url(path))) as copy:
        copy.migrate(to=db.format() or "head")
        tables = MetaData()
        tables.reflect(copy.engine, only=lambda name, _: name != "alembic_version")
        with db.reading() as source, copy.writing() as target:
            _copy(tables, source, target)
            return log.last(target)


def _fill(db: Database, source: Session, scratch: Path, home: Path, key_path: Path) -> None:
    def check_empty(session: Session) -> None:
        if session.scalar(select(Identity)):
            raise ConflictError(
                f"There is already a coordinator in {db.name}, and it was left as it is. Restore "
                "into a new home, and on PostgreSQL into a new database."
            )

    if db.format():
        with db.reading() as session:
            check_empty(session)
    key = read_bytes(scratch / KEY_FILE)
    if is_there(key_path) and read_bytes(key_path) != key:
        raise ConflictError(f"{key_path} is another key than the backup's. Choose a new --home.")
    db.migrate()
    with db.writing() as target:
        check_empty(target)
        _copy(Row.metadata, source, target)
        log.record(target, SITES, log.ITSELF, "restored", "database")
        if db.is_postgres:
            from metahunt_coordinator.store.jobs import defer_fit

            waiting = (
                select(Fit.id).where(Fit.state.in_(requesting.UNFINISHED)).order_by(Fit.number)
            )
            for fit_id in target.scalars(waiting).all():
                defer_fit(target, fit_id)
        if not is_there(key_path):
            write_atomically(key_path, key)
        if is_there(scratch / TOKEN_FILE):
            write_atomically(home / TOKEN_FILE, read_bytes(scratch / TOKEN_FILE))


def _copy(tables: MetaData, source: Session, target: Session) -> None:
    for table in tables.sorted_tables:
        every = select(table).execution_options(yield_per=_ROWS_AT_ONCE.get(table.name, 1000))
        for rows in source.execute(every).mappings().partitions():
            target.execute(insert(table), list(map(dict, rows)))


def _check_format(archive: Archive, backup: Path) -> None:
    header = archive.read(_HEADER)
    try:
        version = index(json.loads(header)["format"])
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{backup} is damaged. Use another.", code="unreadable_file") from None
    check_format(backup, version, FORMAT)


@contextmanager
def _scratch(parent: Path, goal: Path) -> Iterator[Path]:
    """A private folder beside the goal, since the system's own may be small or shared."""
    try:
        with scratch_folder(parent) as folder:
            yield folder
    except OSError as error:
        raise unwritable(goal, error) from None
