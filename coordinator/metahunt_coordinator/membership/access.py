"""Admins and analysts: their tokens, and which analyses each may use."""

from sqlalchemy import Select, delete, select
from sqlalchemy.orm import Session

from metahunt.errors import ConflictError, ForbiddenError, NotFoundError
from metahunt.protocol import api
from metahunt.protocol.documents.audit import CREDENTIALS
from metahunt.protocol.documents.membership import new_token
from metahunt.protocol.keys import digest
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership import tokens
from metahunt_coordinator.membership.tokens import STAFF, Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import Grant, Publication, Token

_PEOPLE = select(Token).where(Token.role.in_(STAFF), Token.ended_at.is_(None))


def publication(session: Session, name: str) -> Publication:
    row = session.get(Publication, name)
    if row is None:
        raise NotFoundError(
            f'No analysis is published as "{name}". Check the spelling, or publish it first.'
        )
    return row


def opened(session: Session, name: str, by: Caller) -> Publication:
    """Return the analysis, if `by` may use it."""
    by.require(*STAFF)
    row = publication(session, name)
    if by.role is Role.ANALYST and session.get(Grant, (name, by.name)) is None:
        raise ForbiddenError(
            f'"{by.name}" has no access to the analysis "{name}". An admin can give it: '
            f"metahunt analysis access {name} --grant {by.name}"
        )
    return row


def visible_to(by: Caller) -> Select[Publication]:
    by.require(*STAFF)
    every = select(Publication)
    return every if by.role is Role.ADMIN else every.join(Grant).where(Grant.analyst == by.name)


def issue_token(coordinator: Coordinator, request: api.TokenRequest, by: Caller) -> api.IssuedToken:
    by.require(Role.ADMIN)
    token, holder = new_token(), Caller(Role(request.role), request.name)
    with coordinator.db.writing() as session:
        earlier = _person(session, holder.name)
        # The local command gives this name to an admin, whoever else has it.
        taken = Role.ADMIN if holder.name == "admin" else earlier and earlier.role
        if taken and taken != holder.role:
            raise ConflictError(
                f'"{holder.name}" is the name of an {taken}. Ask for that role, choose another '
                "name, or revoke that token first."
            )
        row = tokens.store(session, holder, digest(token.encode()), request.days, str(by))
        for name in request.analyses:
            add_grant(session, publication(session, name), holder.name, by)
    return api.IssuedToken(**dict(_describe(row)), token=token)


def revoke_token(coordinator: Coordinator, name: str, by: Caller) -> None:
    """End the person's token and their access, so that a namesake inherits nothing."""
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        if row := _person(session, name):
            holder = Caller(Role(row.role), name)
            tokens.end(session, holder)
            session.execute(delete(Grant).where(Grant.analyst == name))
            log.record(session, CREDENTIALS, str(by), "token_revoked", str(holder))
        elif not session.scalar(select(Token).where(Token.role.in_(STAFF), Token.name == name)):
            raise _unknown(name)


def list_tokens(coordinator: Coordinator, window: Window, by: Caller) -> api.Page[api.TokenStatus]:
    by.require(Role.ADMIN)
    with coordinator.db.reading() as session:
        return page(session, _PEOPLE, Token.name, window, _describe)


def person(coordinator: Coordinator, name: str, by: Caller) -> api.TokenStatus:
    by.require(Role.ADMIN)
    with coordinator.db.reading() as session:
        if (row := _person(session, name)) is None:
            raise NotFoundError(
                f'No admin or analyst is named "{name}". They may have been removed.'
            )
        return _describe(row)


def grants(coordinator: Coordinator, by: Caller) -> dict[str, list[str]]:
    """Return each analyst's analyses."""
    by.require(Role.ADMIN)
    found: dict[str, list[str]] = {}
    with coordinator.db.reading() as session:
        for row in session.scalars(select(Grant).order_by(Grant.analysis)):
            found.setdefault(row.analyst, []).append(row.analysis)
    return found


def analysts(coordinator: Coordinator, name: str, by: Caller) -> api.Access:
    with coordinator.db.reading() as session:
        return _access(session, opened(session, name, by))


def grant(coordinator: Coordinator, name: str, analyst: str, by: Caller) -> api.Access:
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        analysis = publication(session, name)
        if _person(session, analyst) is None:
            raise _unknown(analyst)
        add_grant(session, analysis, analyst, by)
        return _access(session, analysis)


def deny(coordinator: Coordinator, name: str, analyst: str, by: Caller) -> api.Access:
    by.require(Role.ADMIN)
    with coordinator.db.writing() as session:
        analysis = publication(session, name)
        if row := session.get(Grant, (name, analyst)):
            session.delete(row)
            log.record(session, analysis, str(by), "access_removed", analyst)
        elif _person(session, analyst) is None:
            raise _unknown(analyst)
        return _access(session, analysis)


def add_grant(session: Session, analysis: Publication, analyst: str, by: Caller) -> None:
    if session.get(Grant, (analysis.name, analyst)) is None:
        session.add(Grant(analysis=analysis.name, analyst=analyst))
        log.record(session, analysis, str(by), "access_granted", analyst)


def _access(session: Session, analysis: Publication) -> api.Access:
    names = session.scalars(select(Grant.analyst).where(Grant.analysis == analysis.name))
    return api.Access(analysts=sorted(names))


def _person(session: Session, name: str) -> Token | None:
    return session.scalar(_PEOPLE.where(Token.name == name))


def _describe(row: Token) -> api.TokenStatus:
    return api.TokenStatus.model_validate(row, from_attributes=True)


def _unknown(name: str) -> NotFoundError:
    return NotFoundError(
        f'No admin or analyst is named "{name}". `metahunt admin tokens` lists them, and '
        "`metahunt admin token` adds one."
    )
