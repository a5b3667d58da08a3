"""Reading the audit log."""

import json

from sqlalchemy import select

from metahunt.protocol.api import AuditEntry, Page
from metahunt_coordinator.home import Coordinator
from metahunt_coordinator.membership.tokens import Caller, Role
from metahunt_coordinator.store import log
from metahunt_coordinator.store.paging import Window, page
from metahunt_coordinator.store.tables import LogEntry


def read(
    coordinator: Coordinator, window: Window, by: Caller, *, newest_first: bool = False
) -> Page[AuditEntry]:
    by.require(Role.ADMIN)
    with coordinator.db.reading() as session:
        return page(
            session, select(LogEntry), LogEntry.position, window, _describe, descending=newest_first
        )


def _describe(entry: LogEntry) -> AuditEntry:
    return AuditEntry(**json.loads(entry.change), **dict(log.link(entry)), head=entry.head)
