"""Adding to the audit log, in the transaction of the change that it records."""

import secrets
from collections.abc import Iterable, Mapping

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from metahunt.errors import VerificationError
from metahunt.protocol.documents.audit import EMPTY_HEAD, Change, Link
from metahunt.protocol.keys import digest
from metahunt_coordinator.store.tables import LogEntry, Publication, now

ITSELF = "coordinator"
_LAST = select(LogEntry.position, LogEntry.head).order_by(LogEntry.position.desc()).limit(1)


def record(
    session: Session,
    about: Publication | str,
    actor: str,
    action: str,
    subject: str,
    **details: bool | int | str,
) -> LogEntry:
    """`about` is an analysis, or one of the other scopes. `session` must be a writing one."""
    return record_each(session, about, actor, action, [subject], details)[0]


def record_each(
    session: Session,
    about: Publication | str,
    actor: str,
    action: str,
    subjects: Iterable[str],
    details: Mapping[str, bool | int | str],
) -> list[LogEntry]:
    """Thousands take one statement, so other writers hardly wait."""
    scope, analysis = (
        (about, None) if isinstance(about, str) else (about.manifest_digest, about.name)
    )
    said = {"at": now(), "actor": actor, "action": action, "analysis": analysis, "details": details}
    (before, head), entries = last(session), []
    for position, subject in enumerate(subjects, before + 1):
        change = Change(subject=subject, salt=secrets.token_hex(8), **said)
        entry = LogEntry(position=position, scope=scope, change=change.model_dump_json())
        entry.head = head = link(entry).head_after(head)
        entries.append(entry)
    columns = LogEntry.__table__.columns.keys()
    if rows := [{name: getattr(own, name) for name in columns} for own in entries]:
        session.execute(insert(LogEntry), rows)
    return entries


def last(session: Session) -> tuple[int, str]:
    position, head = session.execute(_LAST).one_or_none() or (0, EMPTY_HEAD)
    return position, head


def link(entry: LogEntry) -> Link:
    change_digest = digest(entry.change.encode())
    return Link(index=entry.position, scope=entry.scope, digest=change_digest, change=entry.change)


def entries(session: Session) -> Iterable[LogEntry]:
    every = select(LogEntry).order_by(LogEntry.position)
    return session.scalars(every.execution_options(yield_per=1000))


def subjects(session: Session, scope: str, action: str, until: int) -> set[str]:
    """Return those of every such action up to a position."""
    texts = select(LogEntry.change).where(
        LogEntry.scope == scope, LogEntry.position <= until, LogEntry.change.contains(action)
    )
    changes = map(Change.model_validate_json, session.scalars(texts))
    return {change.subject for change in changes if change.action == action}


def has_recorded(session: Session, scope: str, action: str, subject: str) -> bool:
    mentions = (LogEntry.change.contains(word, autoescape=True) for word in (action, subject))
    texts = session.scalars(select(LogEntry.change).where(LogEntry.scope == scope, *mentions))
    changes = map(Change.model_validate_json, texts.all())
    return any((change.action, change.subject) == (action, subject) for change in changes)


def check_chain(session: Session) -> None:
    head = EMPTY_HEAD
    for entry in entries(session):
        if (head := link(entry).head_after(head)) != entry.head:
            raise VerificationError(
                f"The audit log is broken at entry {entry.position}: it was altered, or one "
                "before it was removed. Use a backup from before that."
            )
