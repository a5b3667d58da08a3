"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

TIME = sa.DateTime(timezone=True)


def required(name: str, *details: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, *details, nullable=False, **options)


def upgrade() -> None:
    op.create_table("identity", required("public_key", sa.String, primary_key=True))
    op.create_table(
        "audit_log",
        required("position", sa.BigInteger, primary_key=True, autoincrement=False),
        required("scope", sa.String),
        required("change", sa.String),
        required("head", sa.String),
    )
    _membership()
    _analyses()
    _fits()


def _membership() -> None:
    op.create_table(
        "tokens",
        required("digest", sa.String, primary_key=True),
        required("role", sa.String),
        required("name", sa.String, index=True),
        required("issued_at", TIME),
        required("expires_at", TIME),
        sa.Column("ended_at", TIME),
    )
    op.create_table(
        "sites",
        required("name", sa.String, primary_key=True),
        required("key", sa.String),
        required("enrolled_at", TIME),
        sa.Column("revoked_at", TIME),
    )
    op.create_table(
        "site_keys",
        required("fingerprint", sa.String, primary_key=True),
        required("site", sa.String, sa.ForeignKey("sites.name")),
        required("public_key", sa.String),
        sa.Column("rotation", sa.LargeBinary),
    )
    op.create_table(
        "invites",
        required("digest", sa.String, primary_key=True),
        required("site", sa.String, index=True),
        required("expires_at", TIME),
        sa.Column("used_by", sa.String, sa.ForeignKey("site_keys.fingerprint")),
    )


def _analyses() -> None:
    op.create_table(
        "analyses",
        required("name", sa.String, primary_key=True),
        required("manifest_digest", sa.String),
        required("closed", sa.Boolean),
        required("refit", sa.Boolean),
        required("envelope", sa.LargeBinary),
    )
    op.create_table(
        "grants",
        required("analysis", sa.String, sa.ForeignKey("analyses.name"), primary_key=True),
        required("analyst", sa.String, primary_key=True),
    )
    op.create_table(
        "submissions",
        required("id", sa.BigInteger, primary_key=True, autoincrement=False),
        required("analysis", sa.String, sa.ForeignKey("analyses.name")),
        required("site", sa.String, sa.ForeignKey("sites.name")),
        required("sequence", sa.BigInteger),
        required("standing", sa.String),
        required("key", sa.String, sa.ForeignKey("site_keys.fingerprint")),
        required("release_digest", sa.String),
        required("received_at", TIME),
        required("receipt", sa.LargeBinary),
        required("envelope", sa.LargeBinary),
        sa.UniqueConstraint("analysis", "site", "sequence"),
        sa.Index("ix_submissions_site_analysis", "site", "analysis"),
    )


def _fits() -> None:
    op.create_table(
        "fits",
        required("number", sa.BigInteger, primary_key=True, autoincrement=False),
        required("id", sa.String, unique=True),
        required("analysis", sa.String, sa.ForeignKey("analyses.name"), index=True),
        required("state", sa.String, index=True),
        required("attempts", sa.BigInteger),
        required("automatic", sa.Boolean),
        sa.Column("chosen_at", sa.BigInteger),
        required("requested_by", sa.String),
        required("requested_at", TIME),
        sa.Column("finished_at", TIME),
        sa.Column("error", sa.String),
        sa.Column("record_digest", sa.String),
        required("options", sa.LargeBinary),
        sa.Column("result", sa.LargeBinary),
        sa.Column("record", sa.LargeBinary),
        sa.Column("model", sa.LargeBinary),
    )
    op.create_table(
        "fit_inputs",
        required("fit", sa.BigInteger, sa.ForeignKey("fits.number"), primary_key=True),
        required("submission", sa.BigInteger, sa.ForeignKey("submissions.id"), primary_key=True),
    )
