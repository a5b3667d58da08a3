"""A coordinator's home: its signing key and its database, opened together."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from threading import Event

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from filelock import FileLock, Timeout
from sqlalchemy import select
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, InputError, UnreachableError
from metahunt.protocol.documents.audit import SITES
from metahunt.protocol.keys import create_key, encode_public_key, fingerprint, load_key
from metahunt.support.files import is_there, make_private_folder, unwritable
from metahunt.support.memo import Memo
from metahunt_coordinator.settings import Settings
from metahunt_coordinator.store import engines, log
from metahunt_coordinator.store.database import STORAGE_FAILURES, Database, cause_of
from metahunt_coordinator.store.rates import Rates
from metahunt_coordinator.store.tables import Identity, Publication

DATABASE_FILE = "coordinator.sqlite"
KEY_FILE = "coordinator.key"
TOKEN_FILE = "admin.token"


@dataclass(frozen=True, eq=False)
class Coordinator:
    """What every use case works on. `fit_requested` wakes the runner of fits on SQLite.

    Manifests, models and calibrations never change. A key of `answers` holds all that its
    value depends on, such as the database's version.
    """

    home: Path
    db: Database
    key: Ed25519PrivateKey
    settings: Settings
    rates: Rates
    fit_requested: Event = field(default_factory=Event)
    manifests: Memo = field(default_factory=lambda: Memo(64))
    models: Memo = field(default_factory=lambda: Memo(8))
    fits: Memo = field(default_factory=lambda: Memo(8))
    calibrations: Memo = field(default_factory=lambda: Memo(16))
    answers: Memo = field(default_factory=lambda: Memo(1024))

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.key.public_key())

    @cached_property
    def sealing_key(self) -> X25519PrivateKey:
        """It opens the coordinator's seeds. It follows from the signing key, so a backup has it."""
        derivation = HKDF(SHA256(), length=32, salt=None, info=b"metahunt sealing key v1")
        return X25519PrivateKey.from_private_bytes(derivation.derive(self.key.private_bytes_raw()))


# Told, within its transaction, that an analysis's current submissions have changed.
OnChange = Callable[[Coordinator, Session, Publication], None]


@contextmanager
def open_home(
    home: Path, settings: Settings | None = None, *, create: bool = True
) -> Iterator[Coordinator]:
    """Open `home`, migrating its database. Only with `create` may it be a new one."""
    settings = settings or Settings()
    with open_database(home, settings, create=create) as db:
        with storage_explained(db):
            db.migrate()
            key = signing_key(db, key_file(home, settings), create=create)
        yield Coordinator(home, db, key, settings, Rates(settings))


@contextmanager
def open_database(home: Path, settings: Settings, *, create: bool) -> Iterator[Database]:
    """Open the database as it is, in whatever format."""
    url = engines.sqlite_url(home / DATABASE_FILE)
    if settings.database_url:
        url = engines.postgres_url(settings.database_url.get_secret_value())
    elif create:
        make_private_folder(home)
    elif not is_there(home / DATABASE_FILE):
        raise InputError(
            f"{home} is not a coordinator's home. Check --home, and METAHUNT_DATABASE_URL if it "
            "uses PostgreSQL."
        )
    with closing(Database(url)) as db:
        with storage_explained(db):
            is_empty = db.format() is None
        if is_empty and not create:
            raise _never_started(db)
        yield db


def key_file(home: Path, settings: Settings) -> Path:
    return settings.key_file or home / KEY_FILE


def signing_key(db: Database, path: Path, *, create: bool) -> Ed25519PrivateKey:
    """Sites have pinned the key, so a home that lost it must never go on with a new one."""
    with db.writing() if create else db.reading() as session:
        known = session.scalar(select(Identity.public_key))
        if known is None and not create:
            raise _never_started(db)
        if known is None:
            make_private_folder(path.parent)
            key = load_key(path) if is_there(path) else create_key(path)
            session.add(Identity(public_key=encode_public_key(key.public_key())))
            log.record(session, SITES, log.ITSELF, "founded", fingerprint(key.public_key()))
            return key
    if is_there(path) and encode_public_key((key := load_key(path)).public_key()) == known:
        return key
    raise InputError(
        f"{path} is missing, or is not the key that belongs to {db.name}. Restore it from a "
        "backup, or copy it from the first server's home: enrolled sites trust no other.",
        code="invalid_key",
    )


@contextmanager
def storage_explained(db: Database) -> Iterator[None]:
    try:
        yield
    except STORAGE_FAILURES as error:
        if db.is_postgres:
            raise UnreachableError(
                f"Cannot use {db.name}: {cause_of(error)}. Check METAHUNT_DATABASE_URL, that the "
                "database exists, and that its user may create tables.",
                code="storage_unavailable",
            ) from None
        raise InputError(
            f"Cannot use {db.name}: {cause_of(error)}. Check its permissions and the free space, "
            "or restore it from a backup.",
            code="unreadable_file",
        ) from None


@contextmanager
def sole_server(home: Path) -> Iterator[None]:
    """On SQLite, a server takes any fit that it is not running for an interrupted one."""
    make_private_folder(home)
    try:
        held = FileLock(home / "serve.lock").acquire(timeout=0)
    except Timeout:
        raise ConflictError(
            f"Another coordinator is serving from {home}. Stop it, or choose another --home.",
            code="home_in_use",
        ) from None
    except OSError as error:
        raise unwritable(home, error) from None
    with held:
        yield


def _never_started(db: Database) -> InputError:
    return InputError(
        f"There is no coordinator in {db.name} yet. Run `metahunt coordinator migrate` or "
        "`metahunt coordinator serve` first."
    )
