"""A coordinator's home: its signing key and its database, opened together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import select
from sqlalchemy.exc import DatabaseError

from metahunt.errors import InputError
from metahunt.files import make_private_folder
from metahunt.protocol.keys import create_key, encode_public_key, fingerprint, load_key
from metahunt_coordinator.store.database import Database
from metahunt_coordinator.store.tables import Identity

DATABASE_FILE = "coordinator.sqlite"


@dataclass(frozen=True, eq=False)
class Coordinator:
    """What every use case works on. `fit_requested` wakes the worker."""

    home: Path
    db: Database
    key: Ed25519PrivateKey
    fit_requested: Event = field(default_factory=Event)

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.key.public_key())


@contextmanager
def open_home(home: Path) -> Iterator[Coordinator]:
    """Open `home`, making or migrating what it needs."""
    make_private_folder(home)
    with closing(Database(home / DATABASE_FILE)) as db:
        try:
            db.migrate()
        except DatabaseError as error:
            raise InputError(
                f"Cannot open {db.path}: {error.orig}. Check its permissions, or restore it "
                "from a backup.",
                code="unreadable_file",
            ) from None
        yield Coordinator(home, db, _signing_key(db, home / "coordinator.key"))


def _signing_key(db: Database, path: Path) -> Ed25519PrivateKey:
    """Sites have pinned the key, so a home that lost it must never go on with a new one."""
    with db.writing() as session:
        known = session.scalar(select(Identity.public_key))
        if known is None:
            key = load_key(path) if path.exists() else create_key(path)
            session.add(Identity(public_key=encode_public_key(key.public_key())))
            return key
    if path.exists() and encode_public_key((key := load_key(path)).public_key()) == known:
        return key
    raise InputError(
        f"{path} is missing, or is not the key that belongs to this database. Restore it from a "
        "backup: enrolled sites trust no other.",
        code="invalid_key",
    )
