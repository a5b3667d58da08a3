"""What the coordinator stores. A change here needs a revision in `migrations/versions`."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    ForeignKey,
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
    type_annotation_map = {datetime: UtcTime}  # noqa: RUF012


class Identity(Row):
    """The one public key under which this database's documents were signed."""

    __tablename__ = "identity"
    public_key: Mapped[str] = mapped_column(primary_key=True)


class Token(Row):
    __tablename__ = "tokens"
    __table_args__ = (UniqueConstraint("role", "name"),)
    digest: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[str]
    name: Mapped[str]
    issued_at: Mapped[datetime]


class Invitation(Row):
    __tablename__ = "invites"
    digest: Mapped[str] = mapped_column(primary_key=True)
    site: Mapped[str]
    expires_at: Mapped[datetime]
    used_by: Mapped[str | None] = mapped_column(ForeignKey("site_keys.fingerprint"))


class Site(Row):
    __tablename__ = "sites"
    name: Mapped[str] = mapped_column(primary_key=True)


class SiteKey(Row):
    """Retired keys stay, since the submissions that they signed do."""

    __tablename__ = "site_keys"
    fingerprint: Mapped[str] = mapped_column(primary_key=True)
    site: Mapped[str] = mapped_column(ForeignKey("sites.name"), index=True)
    public_key: Mapped[str]
    enrolled_at: Mapped[datetime]
    retired_at: Mapped[datetime | None]


class Publication(Row):
    __tablename__ = "analyses"
    name: Mapped[str] = mapped_column(primary_key=True)
    manifest_digest: Mapped[str]
    envelope: Mapped[bytes] = mapped_column(deferred=True)


class Submission(Row):
    """`envelope` is the upload as received. A replaced one stays, for the fits that used it."""

    __tablename__ = "submissions"
    __table_args__ = (UniqueConstraint("analysis", "site", "sequence"),)
    id: Mapped[int] = mapped_column(primary_key=True)
    analysis: Mapped[str] = mapped_column(ForeignKey("analyses.name"))
    site: Mapped[str] = mapped_column(ForeignKey("sites.name"))
    sequence: Mapped[int]
    is_current: Mapped[bool]
    key: Mapped[str] = mapped_column(ForeignKey("site_keys.fingerprint"))
    release_digest: Mapped[str]
    received_at: Mapped[datetime]
    receipt: Mapped[bytes]
    envelope: Mapped[bytes] = mapped_column(deferred=True)


class Fit(Row):
    """`number` orders the fits. `id` is the public name, and cannot be guessed."""

    __tablename__ = "fits"
    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    analysis: Mapped[str] = mapped_column(ForeignKey("analyses.name"), index=True)
    state: Mapped[str]
    attempts: Mapped[int]
    requested_by: Mapped[str]
    requested_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]
    algorithm_version: Mapped[int | None]
    error: Mapped[str | None]
    summary: Mapped[dict[str, Any]] = mapped_column(JSON, deferred=True)
    options: Mapped[dict[str, Any]] = mapped_column(JSON, deferred=True)
    model: Mapped[bytes | None] = mapped_column(deferred=True)


class FitInput(Row):
    __tablename__ = "fit_inputs"
    fit: Mapped[int] = mapped_column(ForeignKey("fits.number"), primary_key=True)
    submission: Mapped[int] = mapped_column(ForeignKey("submissions.id"), primary_key=True)
