"""What the coordinator stores. A change here needs a revision in `migrations/versions`."""

from datetime import UTC, datetime
from enum import StrEnum

from sqlalchemy import (
    BigInteger,
    DateTime,
    Dialect,
    ForeignKey,
    Index,
    MetaData,
    TypeDecorator,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


class UtcTime(TypeDecorator[datetime]):
    """SQLite forgets time zones, so this puts UTC back."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=value.tzinfo or UTC)


def now() -> datetime:
    return datetime.now(UTC)


class Row(DeclarativeBase):
    # Named constraints can be altered by later migrations, on SQLite too.
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map = {datetime: UtcTime, int: BigInteger}  # noqa: RUF012


class Identity(Row):
    """The one public key under which this database's documents were signed."""

    __tablename__ = "identity"
    public_key: Mapped[str] = mapped_column(primary_key=True)


class LogEntry(Row):
    """`change` is the very text that was hashed. Rows are only ever added."""

    __tablename__ = "audit_log"
    position: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    scope: Mapped[str]
    change: Mapped[str]
    head: Mapped[str]


class Token(Row):
    """An ended token stays, so that replaying a site's renewal cannot bring it back."""

    __tablename__ = "tokens"
    digest: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    name: Mapped[str] = mapped_column(index=True)
    issued_at: Mapped[datetime]
    expires_at: Mapped[datetime]
    ended_at: Mapped[datetime | None]


class Invitation(Row):
    __tablename__ = "invites"
    digest: Mapped[str] = mapped_column(primary_key=True)
    site: Mapped[str] = mapped_column(index=True)
    expires_at: Mapped[datetime]
    used_by: Mapped[str | None] = mapped_column(ForeignKey("site_keys.fingerprint"))


class Site(Row):
    """`key` is the fingerprint of its newest key."""

    __tablename__ = "sites"
    name: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str]
    enrolled_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]


class SiteKey(Row):
    """Earlier keys stay, since what they signed does. `rotation` is the request that made it."""

    __tablename__ = "site_keys"
    fingerprint: Mapped[str] = mapped_column(primary_key=True)
    site: Mapped[str] = mapped_column(ForeignKey("sites.name"))
    public_key: Mapped[str]
    rotation: Mapped[bytes | None]


class Publication(Row):
    __tablename__ = "analyses"
    name: Mapped[str] = mapped_column(primary_key=True)
    manifest_digest: Mapped[str]
    closed: Mapped[bool]
    refit: Mapped[bool]
    replaced_by: Mapped[str | None]
    trustee: Mapped[str | None]
    envelope: Mapped[bytes] = mapped_column(deferred=True)


class Grant(Row):
    __tablename__ = "grants"
    analysis: Mapped[str] = mapped_column(ForeignKey("analyses.name"), primary_key=True)
    analyst: Mapped[str] = mapped_column(primary_key=True)


class Standing(StrEnum):
    CURRENT = "current"
    REPLACED = "replaced"
    WITHDRAWN = "withdrawn"
    REVOKED = "revoked"
    WITHDRAWAL = "withdrawal"  # no release, but the request that withdrew those before it
    DECLINE = "decline"  # no release either, and only until the site sends something else


class Upload(Row):
    """`envelope` is the upload as received, and `id` its position in the audit log.

    One that is no longer current stays, for the fits that used it.
    """

    __abstract__ = True
    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    analysis: Mapped[str] = mapped_column(ForeignKey("analyses.name"))
    site: Mapped[str] = mapped_column(ForeignKey("sites.name"))
    sequence: Mapped[int]
    standing: Mapped[str]
    key: Mapped[str] = mapped_column(ForeignKey("site_keys.fingerprint"))
    release_digest: Mapped[str]
    received_at: Mapped[datetime]
    receipt: Mapped[bytes] = mapped_column(deferred=True)
    envelope: Mapped[bytes] = mapped_column(deferred=True)


class Submission(Upload):
    """A release, a withdrawal, or a decline with its `reason`."""

    __tablename__ = "submissions"
    __table_args__ = (
        UniqueConstraint("analysis", "site", "sequence"),
        Index(None, "site", "analysis"),
    )
    reason: Mapped[str | None]


class MaskedUpload(Upload):
    """A contribution or a retraction. `counts` are a contribution's, under the trustee's mask."""

    __tablename__ = "contributions"
    __table_args__ = (UniqueConstraint("analysis", "site", "sequence"),)
    selected: Mapped[bool] = mapped_column(default=False)
    counts: Mapped[bytes | None] = mapped_column(deferred=True)


class TrusteeOffer(Row):
    """A site's newest offer to be a trustee."""

    __tablename__ = "offers"
    site: Mapped[str] = mapped_column(ForeignKey("sites.name"), primary_key=True)
    envelope: Mapped[bytes]


class Lock(Row):
    """The trustee's one selection, among so many contributions as were `offered`, and its opening.

    `opened_at` is a position in the audit log, and `opened_by` the fingerprint of a key.
    """

    __tablename__ = "locks"
    analysis: Mapped[str] = mapped_column(ForeignKey("analyses.name"), primary_key=True)
    offered: Mapped[int]
    opened_at: Mapped[int | None]
    opened_by: Mapped[str | None]
    selection: Mapped[bytes] = mapped_column(deferred=True)
    opening: Mapped[bytes | None] = mapped_column(deferred=True)


class Fit(Row):
    """`number` and `chosen_at` are positions in the audit log: where the fit was requested, and
    where its submissions were chosen. `id` is the public name. `options` and `result` are JSON.
    """

    __tablename__ = "fits"
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    id: Mapped[str] = mapped_column(unique=True)
    analysis: Mapped[str] = mapped_column(ForeignKey("analyses.name"), index=True)
    state: Mapped[str] = mapped_column(index=True)
    attempts: Mapped[int]
    automatic: Mapped[bool]
    chosen_at: Mapped[int | None]
    requested_by: Mapped[str]
    requested_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]
    error: Mapped[str | None]
    record_digest: Mapped[str | None]
    sites_evaluated: Mapped[int | None]
    sites_to_evaluate: Mapped[int | None]
    options: Mapped[bytes] = mapped_column(deferred=True)
    result: Mapped[bytes | None] = mapped_column(deferred=True)
    record: Mapped[bytes | None] = mapped_column(deferred=True)
    model: Mapped[bytes | None] = mapped_column(deferred=True)
    totals: Mapped[bytes | None] = mapped_column(deferred=True)


class FitInput(Row):
    __tablename__ = "fit_inputs"
    fit: Mapped[int] = mapped_column(ForeignKey("fits.number"), primary_key=True)
    submission: Mapped[int] = mapped_column(ForeignKey("submissions.id"), primary_key=True)


class EndedSession(Row):
    """A dashboard session that was signed out, kept for as long as its cookie could be valid."""

    __tablename__ = "ended_sessions"
    nonce: Mapped[str] = mapped_column(primary_key=True)
    ended_at: Mapped[datetime]
