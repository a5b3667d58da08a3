"""Bearer tokens, and who holds them. Only their digests are stored."""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from pathlib import Path

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from metahunt.errors import AuthenticationError, ForbiddenError
from metahunt.protocol.documents.audit import CREDENTIALS
from metahunt.protocol.documents.membership import new_token
from metahunt.protocol.keys import digest
from metahunt.support.files import write_atomically
from metahunt_coordinator.home import TOKEN_FILE, Coordinator
from metahunt_coordinator.store import log
from metahunt_coordinator.store.tables import Token, now

ADMIN_TOKEN_DAYS = 365


class Role(StrEnum):
    ADMIN = "admin"
    ANALYST = "analyst"
    SITE = "site"


STAFF = (Role.ADMIN, Role.ANALYST)


@dataclass(frozen=True)
class Caller:
    role: Role
    name: str

    def __str__(self) -> str:
        return f"{self.role}:{self.name}"

    def require(self, *allowed: Role) -> None:
        if self.role not in allowed:
            raise ForbiddenError(
                f"This needs the token of an {' or an '.join(allowed)}, and yours has the role "
                f"{self.role}. Ask the coordinator's admin."
            )


def authenticate(
    coordinator: Coordinator,
    token: str | None,
    address: str,
    allowed: tuple[Role, ...] = STAFF,
    version: str | None = None,
) -> Caller:
    """`version` is the database's, if it has just been read."""
    if not token:
        raise AuthenticationError('This needs a token. Send it as "Authorization: Bearer TOKEN".')
    token_digest = digest(token.strip().encode(errors="replace"))
    with coordinator.rates.attempt(address):
        key = ("token", token_digest, version or coordinator.db.version())
        row = coordinator.answers.get(key, lambda: _live_token(coordinator, token_digest))
        if row.expires_at < now():
            raise AuthenticationError(
                f"The token expired on {row.expires_at:%Y-%m-%d}. {_REMEDIES[Role(row.role)]}"
            )
    caller = Caller(Role(row.role), row.name)
    if caller.role is Role.SITE:
        coordinator.rates.count_site(caller.name)
    else:
        coordinator.rates.count_person(caller.name)
    caller.require(*allowed)
    return caller


def store(session: Session, holder: Caller, token_digest: str, days: float, actor: str) -> Token:
    """Give the holder a token, which replaces any earlier one."""
    end(session, holder)
    row = Token(
        digest=token_digest,
        role=holder.role,
        name=holder.name,
        issued_at=now(),
        expires_at=now() + timedelta(days=days),
    )
    session.add(row)
    expiry = row.expires_at.isoformat(timespec="seconds")
    log.record(session, CREDENTIALS, actor, "token_issued", str(holder), expires_at=expiry)
    return row


def end(session: Session, holder: Caller) -> None:
    own = (Token.role == holder.role, Token.name == holder.name, Token.ended_at.is_(None))
    session.execute(update(Token).where(*own).values(ended_at=now()))


def write_admin_token(coordinator: Coordinator, *, replace: bool) -> Path:
    """Write admin.token at the first start, or when told to replace it, and return its path."""
    path = coordinator.home / TOKEN_FILE
    with coordinator.db.writing() as session:
        if replace or not session.scalar(select(Token).where(Token.role == Role.ADMIN).limit(1)):
            token, admin = new_token(), Caller(Role.ADMIN, "admin")
            store(session, admin, digest(token.encode()), ADMIN_TOKEN_DAYS, log.ITSELF)
            session.flush()
            write_atomically(path, f"{token}\n".encode())
    return path


_REMEDIES = {
    Role.ADMIN: "Run `metahunt coordinator admin-token` on the coordinator's machine.",
    Role.ANALYST: "Ask the coordinator's admin for a new one.",
    Role.SITE: "The site can renew it with its key.",
}


def _live_token(coordinator: Coordinator, token_digest: str) -> Token:
    with coordinator.db.reading() as session:
        row = session.get(Token, token_digest)
    if row is None:
        raise AuthenticationError(
            "This coordinator does not know the token. Check the coordinator's URL, or ask its "
            "admin for a new token."
        )
    if row.ended_at is not None:
        raise AuthenticationError(
            "This coordinator does not know the token any more: it was replaced or revoked on "
            f"{row.ended_at:%Y-%m-%d}. {_REMEDIES[Role(row.role)]}"
        )
    return row
