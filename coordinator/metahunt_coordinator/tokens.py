"""Bearer tokens. Only their digests are stored."""

import secrets
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from metahunt.errors import AuthenticationError, ForbiddenError
from metahunt.files import write_atomically
from metahunt.protocol.api import IssuedToken
from metahunt.protocol.keys import digest
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.store.tables import Token, now


class Role(StrEnum):
    ADMIN = "admin"
    ANALYST = "analyst"
    SITE = "site"


@dataclass(frozen=True)
class Caller:
    role: Role
    name: str


def issue(session: Session, role: Role, name: str) -> str:
    """Make the holder's token, which replaces any earlier one."""
    token = f"mht_{secrets.token_hex(32)}"
    session.execute(delete(Token).where(Token.role == role, Token.name == name))
    session.add(Token(digest=digest(token.encode()), role=role, name=name, issued_at=now()))
    return token


def issue_analyst_token(coordinator: Coordinator, name: str) -> IssuedToken:
    with coordinator.db.writing() as session:
        return IssuedToken(name=name, role=Role.ANALYST, token=issue(session, Role.ANALYST, name))


def write_admin_token(coordinator: Coordinator, *, replace: bool) -> Path:
    """Write admin.token at the first start, or when told to replace it, and return its path."""
    path = coordinator.home / "admin.token"
    with coordinator.db.writing() as session:
        if replace or not session.scalar(select(Token).where(Token.role == Role.ADMIN)):
            write_atomically(path, f"{issue(session, Role.ADMIN, 'admin')}\n".encode())
    return path


def authenticate(coordinator: Coordinator, token: str | None, allowed: tuple[Role, ...]) -> Caller:
    if not token:
        raise AuthenticationError('This needs a token. Send it as "Authorization: Bearer TOKEN".')
    with coordinator.db.reading() as session:
        row = session.get(Token, digest(token.encode()))
    if row is None:
        raise AuthenticationError(
            "This coordinator does not know the token, or has replaced it. Check the "
            "coordinator's URL, or ask its admin for a new token."
        )
    if row.role not in allowed:
        raise ForbiddenError(
            f"This needs the token of an {' or an '.join(allowed)}, and yours has the role "
            f"{row.role}. Ask the coordinator's admin."
        )
    return Caller(Role(row.role), row.name)
